"""Where two areas meet, and which boundaries trains can be handed over."""

from collections.abc import Iterator, Sequence

from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.layout import Layout, Name, Part
from rescheduler.railway.network import Network


class Neighbour(Part, frozen=True):
    """The open ends of our `boundary` are those of `their_boundary`, in the layout of `area`."""

    area: Name
    boundary: Name
    their_boundary: Name


def check_neighbours(neighbours: Sequence[Neighbour], layout: Layout) -> None:
    """Raises InputError with every fault."""
    if faults := [f"neighbours: {fault}" for fault in _faults(neighbours, layout)]:
        raise InputError(*faults)


def _faults(neighbours: Sequence[Neighbour], layout: Layout) -> Iterator[str]:
    if not neighbours:
        return
    network = Network(layout)
    boundaries = {place.id: place for place in layout.places if place.boundary}
    for index, neighbour in enumerate(neighbours):
        name, area = neighbour.boundary, neighbour.area
        if area == layout.area:
            yield f"{area!r} is this area itself"
        if any(other.boundary == name for other in neighbours[:index]):
            yield f"the boundary {name!r} is listed twice"
        if name not in boundaries:
            yield unknown("boundary", name, boundaries)
            continue
        for track in boundaries[name].tracks:
            if network.entry(track.section) and network.exit(track.section):
                yield (
                    f"track {track.id} of the boundary {name!r} is run both ways, so this area and "
                    f"{area!r} could send trains at each other; make {track.section} one_way, or "
                    "put the boundary where each direction has its own track"
                )
