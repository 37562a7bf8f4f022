"""Train dynamics and locking, compiled into the graphs that the solver routes.

`tracks` numbers the layout. `legs` and `stands` give the options of each track state, `trees`
joins them for a whole itinerary, and `growth` adds the speeds. A `TreeCache` keeps all of it warm.
"""

from rescheduler.paths.itinerary import (
    Action,
    Detail,
    Dynamics,
    Itinerary,
    TrackState,
    Via,
    Visit,
    VisitKind,
)
from rescheduler.paths.kernels.growth import TreeTooLarge
from rescheduler.paths.tracks import Tracks
from rescheduler.paths.tree_cache import TreeCache
from rescheduler.paths.trees import Tree

__all__ = [
    "Action",
    "Detail",
    "Dynamics",
    "Itinerary",
    "TrackState",
    "Tracks",
    "Tree",
    "TreeCache",
    "TreeTooLarge",
    "Via",
    "Visit",
    "VisitKind",
]
