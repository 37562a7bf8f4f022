"""Train dynamics and locking, compiled into the graphs that the solver routes.

`tracks` numbers the layout. `legs` and `stands` give the options of each track state, `trees`
joins them for a whole itinerary, and `growth` adds the speeds. A `Forest` keeps all of it warm.
"""

from rescheduler.paths.forest import Forest
from rescheduler.paths.itinerary import Act, Detail, Dynamics, Itinerary, Kind, State, Via, Visit
from rescheduler.paths.kernels.growth import TreeTooLarge
from rescheduler.paths.tracks import Tracks
from rescheduler.paths.trees import Tree

__all__ = [
    "Act",
    "Detail",
    "Dynamics",
    "Forest",
    "Itinerary",
    "Kind",
    "State",
    "Tracks",
    "Tree",
    "TreeTooLarge",
    "Via",
    "Visit",
]
