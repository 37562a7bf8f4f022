import pytest

from rescheduler.formats.feeds import read_names
from rescheduler.railway.errors import InputError
from tests.formats.feeds.samples import AREA


def test_names_that_are_not_listed_are_the_same_in_the_feed(tmp_path):
    (tmp_path / "t.csv").write_text("Kind;Feed;Ours\nTrain;Ä9;night\n", encoding="cp1252")
    assert read_names(AREA, tmp_path / "t.csv").trains == {"1": "1", "Ä9": "night"}


def test_trains_may_share_a_name_in_the_feed(tmp_path):
    (tmp_path / "t.csv").write_text("kind,feed,ours\ntrain,7,1\ntrain,7,night\n")
    names = read_names(AREA, tmp_path / "t.csv")
    assert (names.trains, names.namesakes) == ({"7": "1"}, {"7": ("1", "night")})


def test_all_faults_are_listed_with_their_lines(tmp_path):
    rows = "kind,feed,ours\ntrian,1,1\nstop,X,Midd\nstop,,W\nstop,Y,W\nstop,Y,E\n"
    (tmp_path / "t.csv").write_text(rows)
    with pytest.raises(InputError) as raised:
        read_names(AREA, tmp_path / "t.csv")
    assert [fault.split("t.csv, ")[1] for fault in raised.value.faults] == [
        "line 2: unknown kind 'trian' (did you mean 'train'?)",
        "line 3: unknown stop 'Midd' (did you mean 'Mid'?)",
        "line 4: the feed's name is missing",
        "line 6: the feed's stop 'Y' is listed twice, with different meanings",
    ]
