import pytest

from rescheduler.solver.parameters import ORDER
from rescheduler.solver.search.work_share import WorkShare


def share_of_second(share, gains, runs):
    turns = []
    for _ in range(runs):
        turns.append(share.second_is_due())
        share.record(turns[-1], gains[turns[-1]], 10)
    return sum(turns[runs // 2 :]) / (runs // 2)


@pytest.mark.parametrize(
    ("gains", "expected"), [((0, 0), 0.5), ((1, 3), 0.75), ((5, 0), ORDER.least_share)]
)
def test_work_follows_the_gains_and_starves_neither_search(gains, expected):
    assert share_of_second(WorkShare(), gains, 400) == pytest.approx(expected, abs=0.03)


def test_old_gains_fade():
    share = WorkShare()
    share_of_second(share, (5, 0), 40)
    assert share_of_second(share, (0, 1), 1000) > 0.8
