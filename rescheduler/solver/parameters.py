"""The solver's tuning constants, in named tuples so that kernels compile them in.

Times are in the problem's units unless named in seconds. One shortest path is one unit of work.
"""

from typing import NamedTuple


class RepairPolicy(NamedTuple):
    """How a job that is inserted again treats the jobs behind it."""

    gap_premium: float  # It pays this much more for a free gap, since pushing others spreads delay.
    max_slip: int  # Any farther behind its positions, it takes new ones rather than stall a queue.


class RepairParameters(NamedTuple):
    """Construction and repair, which must give a valid answer quickly."""

    insistent: RepairPolicy = RepairPolicy(30.0, 90)  # For small delays, which keep the order.
    yielding: RepairPolicy = RepairPolicy(300.0, 30)  # For large ones, which should not spread.
    strict: RepairPolicy = RepairPolicy(30.0, 10**6)  # For single lines, where gaps are far apart.
    strict_share: float = 0.1  # It is tried if the other two add this share of the cost.
    max_reinsertions: int = 3  # Then a job stays where it is, so two cannot push each other on.
    insertions_per_job: int = 5  # Ends a repair whose precedences go round in a circle.
    tolerance: int = 4  # Labels this close in time count as one, which saves most of them.
    retiming_passes: int = 12  # For each job. Shifts that have not settled by then are given up.
    restart_share: float = 0.25  # If a repair adds this share of the cost, a fresh start may win.
    splice_allowance: float = 0.3  # Of the possible gain: the left shift may win so much back.
    max_asides_per_job: int = 20  # Keeps one construction short on a problem with no answer.
    no_bypass_weight: float = 0.02  # Against 1: waiting where none can pass seldom frees others.


class OperatorWeights(NamedTuple):
    """The probability of each neighbourhood operator, and its sizes. The defaults are for descent.

    No one set suits every problem, so each annealing run draws some of them afresh.
    """

    overtake: float = 0.5  # The late job goes sooner, and those it passes keep their order.
    blocker: float = 0.7  # The rival is a job that goes first, and not just any neighbour.
    clear_out: float = 0.1  # The rival goes after all the late jobs that begin at about its time.
    postpone: float = 0.45  # The rival keeps its moves, and is postponed to open a gap.
    swap_roles: float = 0.3  # It is the late job that is postponed instead.
    one_more: float = 0.45  # Another neighbour is removed, again and again.
    follower: float = 0.4  # A job that may gain is removed, again and again.
    detour: float = 0.4  # One job must keep off a resource.
    push: float = 0.5  # A job may push aside others that begin later.
    push_all: float = 0.15  # The late job may push aside anybody.
    pushes: float = 4.0  # The mean number of further pushes, which keeps a change local.
    look_back: float = 300.0  # The mean time before the meeting from which a rival is postponed.
    window: float = 300.0  # The mean time between the starts of the jobs that are cleared out.
    min_delay: float = 20.0  # A shorter postponement opens no useful gap.
    max_delay: float = 2000.0  # A longer one seldom pays.
    max_tolerance: float = 20.0  # Coarser labels are quicker, and vary the paths found.
    policy: RepairPolicy = RepairPolicy(60.0, 90)  # The means for the jobs that are overtaken.


class SearchParameters(NamedTuple):
    """The large neighbourhood search. Each annealing run draws from the ranges."""

    focus: int = 10  # The mean size of a neighbourhood: few enough jobs for many short runs.
    near: int = 10  # Locks this close count as touching, since one is likely to delay the other.
    remote: int = 30  # A job this many times farther off than the best would hardly be drawn.
    draws_per_job: int = 4  # Ends the search for neighbours where a job has few.
    work_per_job: int = 10  # In a descent and in the first runs, so that quick gains come first.
    min_descent: int = 50  # Work. Less would not pay for copying the incumbent.
    fruitless_solves: int = 2  # Then the next starts to anneal at once, or a short one never would.
    growth: float = 1.15  # Runs grow so whenever every job has had one in vain.
    stages: int = 6  # Temperatures in a run. Each is a call from Python, so they are few.
    first_temperature: tuple[float, float] = 0.1, 6.0  # Of a typical job's excess: any cost scale.
    last_temperature: float = 0.02  # Likewise. A run ends almost as a descent.
    weight: tuple[float, float] = 0.1, 0.8  # No operator is ever left out, or used alone.
    look_back: tuple[float, float] = 100.0, 3000.0  # From a busy station to a long single line.
    max_delay: tuple[float, float] = 300.0, 8000.0  # Likewise.
    few_jobs: int = 25  # Up to here, constructing a new answer is cheap enough for a restart.
    restart: float = 0.3  # The share of such runs that restart, to leave a deep local optimum.
    increase_weight: int = 30  # New cost is likelier to be avoidable than what was searched before.
    max_excess: int = 20_000  # A job on its null path must not draw all the effort.
    soon: int = 900  # A job that begins this much later gets half the effort: it can wait.
    slight: int = 10  # A job whose locks move no later than this need not be told to wait.
    few_upset: int = 3  # A great gain need not pay for so many, however small the cost is.
    great_gain: float = 0.2  # Of the cost: worth the time of writing any number of changed paths.


class MoveWeights(NamedTuple):
    """The probability of each move on the order of events, and its mean sizes in events."""

    reroute: float = 0.15  # One job looks for other tracks. That seldom gains, but it makes room.
    exchange: float = 0.2  # Two jobs that meet choose their tracks afresh, in the same order.
    farther: float = 0.5  # The wait to be changed is one that caused this one, again and again.
    displace: float = 0.8  # The rival gives up its tracks, since the other may need just those.
    use_slack: float = 0.8  # Holding up a job counts only once that costs something.
    hold_back: float = 0.25  # The rival is postponed from so far before the meeting.
    displaced: float = 2.5  # It gives up so many tracks.
    reach: float = 5.0  # On each side of an event: to the next loop or two.
    passing_reach: float = 8.0  # Likewise for a job that now goes first: all its meets shift.
    rival_ahead: float = 12.0  # And its rival's shift even more.
    noise: float = 5.0  # A time, which varies the choice between tracks that are nearly as good.
    courtesy: float = 6.0  # Holding up others counts this much more, since that delay spreads.


class OrderParameters(NamedTuple):
    """Annealing on the order of events. Temperatures are in the mean excess cost of one wait."""

    moves: MoveWeights = MoveWeights()
    effort_per_work: int = 500  # Events and labels looked at, in about the time of a shortest path.
    fewest_waits: int = 15  # In a window. Fewer seldom leave a local optimum.
    tail: float = 0.8  # Of the windows' Pareto distribution: all sizes get about as much time.
    work_per_wait: int = 40  # In the first runs, so that quick gains come first.
    growth: float = 0.5  # A run over all the time takes this share of the work before it.
    first_temperature: tuple[float, float] = 0.5, 4.0  # From moving one meet, to a fresh start.
    last_temperature: float = 0.15  # Below this, little changes any more.
    margin: float = 3.0  # Gains later on may make up for so much knock-on delay, but seldom more.
    stages: int = 6  # At least. Each begins by finding the slacks again.
    work_per_refresh: float = 0.3  # For each event. Finding slacks more often would slow the run.
    critical: int = 3  # An event with no slack is drawn this many times as often.
    perturb: float = 0.3  # The share of runs that begin by clearing the way for a late job.
    yielding_excess: float = 0.3  # Of that job's, at most. Others as late would lose what it gains.
    yielding_share: tuple[float, float] = 0.5, 1.3  # Of such jobs. Often it takes all of them.
    least_share: float = 0.15  # Of the work, for whichever search has lately gained less.


class BoundParameters(NamedTuple):
    """Branch and price."""

    first_cluster_size: int = 8  # A large cluster takes seconds to raise its bound at all.
    rounds_per_visit: int = 10  # Then another cluster runs, so that a hard one starves none.
    rounds_per_rounding: int = 3  # The fractional answer changes little from round to round.
    null_factor: int = 4  # Times the cluster's possible gain: caps prices, yet is seldom chosen.
    null_without_answer: float = 1e6  # The same while the gain is unknown.
    smoothing: float = 0.6  # The weight of the best prices so far, since the LP's swing widely.
    near_proof: float = 0.8  # Of the target. From here on, branching pays more than converging.
    early_branching: float = 0.6  # Branch once the LP cannot close this share of a node's gap.
    long_clash: int = 60  # A longer overlap is no better to branch on.
    inset: float = 0.3  # Of the overlap. At its very end, a branch would change too little.
    cuts_per_job: int = 2  # From the pool in one round. More make each LP solve slower.
    purge_every: int = 5  # Rounds. Each purge costs a pass over the cuts.
    idle_rounds: int = 8  # A cut that left the LP sooner would often come straight back.
    pooled_per_job: int = 40  # Pricing the pool must stay cheaper than pricing the graphs.
    warm_per_job: int = 8  # Cuts kept for the next solve, which has to evaluate each again.
    work_per_graph: int = 4  # Pricing a graph takes longer than one path of the search.
    work_per_solve: int = 10  # The fixed cost of calling HiGHS, besides its iterations.


class ThreadParameters(NamedTuple):
    """How the search and the bound share the time."""

    search_work_ratio: int = 3  # On one thread. A better answer matters more than a better bound.
    slice_s: float = 0.002  # Between pauses of the search, so that it soon shares what it finds.
    max_slice: int = 5000  # Work. It bounds a slice that follows many quick ones.
    poll_s: float = 0.005  # How soon an interrupt is noticed.
    wide_gap: float = 0.2  # With a wider gap no proof is in sight, and a second search pays more.
    bound_start_s: float = 0.6  # The bound has its thread this long anyway, for the easy proofs.
    bound_share: float = 0.15  # And then this share of it, so that the gap still narrows.


class StorageParameters(NamedTuple):
    """Sizes of arrays. One that starts too small is doubled, and its kernel is run again."""

    max_hinges: int = 16  # For each node. More are folded into the last, to bound the memory.
    spare_nodes: int = 20_000  # Estimates out of use are kept up to here: clearing redoes them all.
    spare_locks: int = 100_000  # Likewise graphs out of use, which often come back.
    locks_per_resource: int = 64  # At first, or one for each job if that is more.
    labels_per_lock: int = 500  # Generous, since pages that are never touched cost nothing.
    order_labels: int = 5000  # For one stretch in the event graph. Any more are left out.
    segments: int = 200_000  # For pricing, and generous for the same reason.
    prices_per_resource: int = 32  # Few, since only clashes get a price.


REPAIR, SEARCH, BOUND = RepairParameters(), SearchParameters(), BoundParameters()
ORDER, THREADS, STORAGE = OrderParameters(), ThreadParameters(), StorageParameters()
