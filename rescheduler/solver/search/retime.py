"""Move jobs earlier or later, each on its own moves and in the same order on every resource.

That can never lead to a deadlock, and it passes a gain or a delay down a whole queue for much
less work than pricing. The table keeps the old times until all the shifts are known.
"""

from rescheduler.jit import inlined, inner
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model, View, move_cost, view_of, window
from rescheduler.solver.core.occupancy import applies_to, banned, first_after
from rescheduler.solver.core.paths import evaluate, job_path
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.parameters import REPAIR
from rescheduler.solver.search.schedule import Schedule, book, cost_delta, fits, touch, unbook


@inlined
def wake(schedule: Schedule, job: int) -> None:
    """Have the next retiming look at a job, unless it is waiting to be inserted."""
    status, totals = schedule.status[job], schedule.totals[0]
    if not status.pending:
        if not status.retimed:
            schedule.retimed[totals.retimed] = job
            totals.retimed += 1
        status.retimed = status.awake = True


@inner
def left_shift(model: Model, schedule: Schedule, allowance: float) -> bool:
    """Retime the touched jobs and those behind them. Return whether the change is within bounds."""
    for job in schedule.touched[: schedule.totals[0].touched]:
        wake(schedule, job)
        _wake_behind(model, schedule, job)
    pulled = retime(model, schedule, NONE, 0, allowance - cost_delta(schedule))
    return pulled and cost_delta(schedule) <= allowance


@inner
def _wake_behind(model: Model, schedule: Schedule, job: int) -> None:
    """Wake the jobs that were right behind a touched job's saved path."""
    table = schedule.obstacles.table
    for span in job_path(model, schedule.saved, job).spans:
        index = first_after(table, span.resource, span.end)
        if index < table.counts[span.resource]:
            entry = table.rows[span.resource, index]
            if entry.begin == span.end:
                wake(schedule, entry.owner)


@inner
def retime(model: Model, schedule: Schedule, postponed: int, delay: int, allowance: float) -> bool:
    """Start every move as early as it can, but delay the step `postponed` by `delay`.

    Returns false if that adds more than `allowance` or breaks a rule: undo the change then.
    """
    totals = schedule.totals[0]
    passes, settled = 0, False
    while not settled and passes <= REPAIR.retiming_passes * totals.retimed:
        settled, index = True, 0
        while index < totals.retimed:
            job = schedule.retimed[index]
            if schedule.status[job].awake:
                schedule.status[job].awake, settled = False, False
                _shift(model, view_of(model, job), schedule, postponed, delay)
                passes += 1
            index += 1
    jobs = schedule.retimed[: totals.retimed]
    totals.work += passes // REPAIR.retiming_passes
    done = settled and _added_cost(model, schedule, jobs) <= allowance
    done = done and _apply(model, schedule, jobs)
    for job in jobs:
        first = model.jobs[job].first_step
        schedule.shifts[first : first + schedule.paths.slots[job].steps] = 0
        status = schedule.status[job]
        status.retimed = status.awake = status.shifted = False
    totals.retimed = 0
    return done


@inner
def _shift(model: Model, view: View, schedule: Schedule, postponed: int, delay: int) -> None:
    """Work out one job's shifts from those of the jobs before it, and wake those behind it."""
    steps, spans = job_path(model, schedule.paths, view.job)
    first, table = model.jobs[view.job].first_step, schedule.obstacles.table
    least = schedule.least_shifts[: len(steps)]
    for index in range(len(steps)):
        opens = window(view, view.moves[steps[index].move])[0] - steps[index].start
        least[index] = max(opens, delay) if first + index == postponed else opens
    for span in spans:
        if span.first != NONE:
            free = _free_from(schedule, view.job, span.resource, span.begin)
            least[span.first] = max(least[span.first], free - span.begin)
    for index in range(len(steps) - 1, 0, -1):
        if not view.nodes[view.moves[steps[index - 1].move].head].waits:
            least[index - 1] = max(least[index - 1], least[index])
    ready, moved = view.start, False
    for index in range(len(steps)):
        least[index] = max(least[index], ready - steps[index].start)
        ready = steps[index].start + least[index] + view.moves[steps[index].move].duration
        moved |= least[index] != schedule.shifts[first + index]
    if not moved:
        return
    for span in spans:
        if span.last != NONE and least[span.last] != schedule.shifts[first + span.last]:
            behind = first_after(table, span.resource, span.begin) + 1
            if behind < table.counts[span.resource]:
                entry = table.rows[span.resource, behind]
                end = span.end + max(least[span.last], schedule.shifts[first + span.last])
                affected = end >= entry.begin or schedule.status[entry.owner].shifted
                if entry.owner != view.job and affected:
                    wake(schedule, entry.owner)
    schedule.status[view.job].shifted = True
    for index in range(len(steps)):
        schedule.shifts[first + index] = least[index]


@inlined
def _free_from(schedule: Schedule, job: int, resource: int, begin: int) -> int:
    """When the lock or ban that comes before one of the job's spans now ends."""
    table, bans, free = schedule.obstacles.table, schedule.obstacles.bans, -FOREVER
    before = first_after(table, resource, begin) - 1
    while before >= 0 and table.rows[resource, before].owner == job:
        before -= 1
    if before >= 0:
        entry = table.rows[resource, before]
        free = entry.end + (0 if entry.step == NONE else schedule.shifts[entry.step])
    for index in range(bans.firsts[resource], bans.firsts[resource + 1]):
        ban = bans.items[index]
        if applies_to(ban, job) and ban.end <= begin:
            free = max(free, ban.end)
    return free


@inner
def _added_cost(model: Model, schedule: Schedule, jobs: Records) -> int:
    added = 0
    for job in jobs:
        view, shifts = view_of(model, job), schedule.shifts[model.jobs[job].first_step :]
        for index, step in enumerate(job_path(model, schedule.paths, job).steps):
            if shifts[index] != 0:
                move = view.moves[step.move]
                added += move_cost(view, move, step.start + shifts[index])
                added -= move_cost(view, move, step.start)
    return added


@inner
def _apply(model: Model, schedule: Schedule, jobs: Records) -> bool:
    for job in jobs:
        if schedule.status[job].shifted:
            touch(model, schedule, job)
            unbook(model, schedule, job)
    for job in jobs:
        if schedule.status[job].shifted:
            steps = job_path(model, schedule.paths, job).steps
            for index in range(len(steps)):
                steps[index].start += schedule.shifts[model.jobs[job].first_step + index]
            evaluate(model, view_of(model, job), schedule.paths, len(steps), schedule.newest_span)
            spans = job_path(model, schedule.paths, job).spans
            if banned(schedule.obstacles.bans, job, spans) or not fits(model, schedule, job):
                return False
            book(model, schedule, job)
    return True
