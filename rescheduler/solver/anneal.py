"""Local search: take out a few jobs that are in each other's way, and place them anew."""

import math

import numpy as np

from rescheduler.jit import inner, leaf
from rescheduler.solver.chance import below, uniform
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.model import NEVER, Model
from rescheduler.solver.placing import place_pending
from rescheduler.solver.retime import retime, wake
from rescheduler.solver.schedule import (
    Paths,
    Schedule,
    change_in_cost,
    commit,
    fits,
    lay,
    copy_path,
    job_steps,
    touch,
    undo,
)
from rescheduler.solver.table import NONE, first_after

BEFORE, AFTER, EITHER = 0, 1, 2
LOOKS_FOR_A_LATE_JOB = 4


@leaf
def anneal(
    model: Model,
    schedule: Schedule,
    best: Paths,
    focus: Records,
    temperature: float,
    work: int,
    tune: Records,
) -> None:
    """Try changes around the jobs in `focus` for so much work. `best` gets any cheaper answer."""
    tally, random = schedule.tally[0], schedule.random
    record = 0.0
    for slot in best.slots:
        record += slot.cost
    end = tally.work + work
    while tally.work < end:
        tally.work += 1
        for _ in range(LOOKS_FOR_A_LATE_JOB):
            job = focus[below(random, len(focus))]
            if _excess(schedule, job) > 0:
                break
        changed = _change(model, schedule, job, -temperature * math.log(uniform(random)), tune)
        bias = schedule.around.bias[0]
        bias.since, bias.courtesy, bias.resource, bias.toll = -FOREVER, 0, NONE, 0
        if changed:
            commit(schedule)
        else:
            undo(model, schedule)
        if tally.cost < record:
            record = tally.cost
            for job in range(len(model.jobs)):
                copy_path(model, schedule.paths, best, job)


@leaf
def gather(model: Model, schedule: Schedule, focus: Records) -> int:
    """Fill `focus` with neighbours of its first job, and theirs. Return how many it then has."""
    count = 1
    schedule.status[focus[0]].touched = True
    for _ in range(4 * len(focus)):
        if count < len(focus):
            member = focus[below(schedule.random, count)]
            other, _, _ = _neighbour(model, schedule, member, np.int64(EITHER))
            if other != NONE:
                schedule.status[other].touched, focus[count] = True, other
                count += 1
    for job in focus[:count]:
        schedule.status[job].touched = False
    return count


@inner
def _excess(schedule: Schedule, job: int) -> float:
    return float(schedule.paths.slots[job].cost - schedule.status[job].alone)


@inner
def _change(model: Model, schedule: Schedule, job: int, allowance: float, tune: Records) -> bool:
    """Make one random change around a job. Return whether it costs at most `allowance`."""
    random, ranks, tally = schedule.random, schedule.around.ranks, schedule.tally[0]
    bias, keep = schedule.around.bias[0], np.int64(FOREVER)
    touch(model, schedule, job, keep)
    side = BEFORE if uniform(random) < tune[0] else EITHER
    rival, contact, resource = _neighbour(model, schedule, job, side)
    holding = rival != NONE and uniform(random) < tune[25]
    if holding and uniform(random) < tune[31]:
        schedule.status[job].touched = schedule.status[job].pending = False
        tally.touched = 0
        job, rival = rival, job
        touch(model, schedule, job, keep)
    if rival != NONE and (not holding or uniform(random) < tune[30]):
        touch(model, schedule, rival, keep)
    while uniform(random) < tune[1]:
        member = schedule.touched[below(random, tally.touched)]
        other, _, _ = _neighbour(model, schedule, member, np.int64(EITHER))
        if other != NONE:
            touch(model, schedule, other, keep)
    core = tally.touched
    pulling = holding or uniform(random) < tune[26]
    if not pulling and uniform(random) < tune[2]:
        _touch_followers(model, schedule, core + 1 + int(-tune[3] * math.log(uniform(random))))

    detour = NONE
    kind = uniform(random)
    if kind < tune[4]:
        detour = schedule.touched[below(random, core)]
        _ban_a_lock(model, schedule, detour)
        if rival != NONE and uniform(random) < tune[18]:
            detour = rival if uniform(random) < 0.7 else job
            bias.resource, bias.begin, bias.end = resource, -FOREVER, FOREVER
            if uniform(random) < tune[19]:
                bias.end = contact + int(-tune[8] * model.unit * math.log(uniform(random)))
    elif kind < tune[4] + tune[5] and rival != NONE and schedule.status[rival].touched:
        first, second = min(ranks[job], ranks[rival]), max(ranks[job], ranks[rival])
        if uniform(random) < 0.5:
            ranks[job], ranks[rival] = first, first + max(1.0, abs(first) * 1e-15)
        else:
            ranks[job], ranks[rival] = second - max(1.0, abs(second) * 1e-15), second
    else:
        shuffled = core if uniform(random) < tune[6] else tally.touched
        for index in range(1, shuffled):
            one, other = schedule.touched[index], schedule.touched[below(random, index + 1)]
            ranks[one], ranks[other] = ranks[other], ranks[one]

    cut, sweep, pushes = -FOREVER, 0, 0
    if uniform(random) < tune[11]:
        pushes = tally.touched + int(-tune[12] * math.log(uniform(random)))
    if uniform(random) < tune[20]:
        sweep = 1 + int(-tune[21] * model.unit * math.log(uniform(random)))
        pushes = 2 + int(-tune[24] * math.log(uniform(random)))
    if sweep or uniform(random) < tune[7]:
        cut = bias.since = contact + int(tune[8] * model.unit * math.log(uniform(random)))
    if holding:
        cut, sweep, pushes = -FOREVER, 0, 0
    hope = 0.0
    if pulling:
        for member in schedule.touched[: tally.touched]:
            hope = max(hope, _excess_behind(model, schedule, member))
    if pushes and uniform(random) < tune[22]:
        bias.courtesy = 0.01 * tune[23] ** uniform(random)
    else:
        for member in schedule.touched[: tally.touched]:
            touch(model, schedule, member, cut)
    if uniform(random) < tune[9]:
        bias.toll = -tune[10] * math.log(uniform(random))
    if holding:
        before = change_in_cost(schedule)
        since = contact + int(tune[27] * model.unit * math.log(uniform(random)))
        delay = int(tune[28] * tune[29] ** uniform(random)) * model.unit
        if not _hold_back(model, schedule, rival, since, delay):
            return False
        hope += max(0.0, change_in_cost(schedule) - before)
    if not place_pending(model, schedule, allowance + hope, pushes, detour, sweep):
        return False
    if pulling:
        for member in schedule.touched[: tally.touched]:
            wake(schedule, member)
            _wake_behind(model, schedule, member)
        if not retime(model, schedule, NONE, np.int64(0), allowance - change_in_cost(schedule)):
            return False
    return change_in_cost(schedule) <= allowance


@inner
def _hold_back(model: Model, schedule: Schedule, job: int, since: int, delay: int) -> bool:
    """Put a job off from a time on, and with it all that follow it, to open a gap before it."""
    steps = job_steps(model, schedule.paths, job)[0]
    if schedule.status[job].pending:
        if not fits(model, schedule, job):
            return False
        lay(model, schedule, job)
    for index in range(len(steps)):
        if steps[index].start >= since:
            wake(schedule, job)
            return retime(model, schedule, model.jobs[job].first_step + index, delay, np.inf)
    return False


@inner
def _excess_behind(model: Model, schedule: Schedule, job: int) -> float:
    table, most = schedule.around.table, 0.0
    for span in job_steps(model, schedule.paths, job)[1]:
        index = first_after(table, span.resource, span.begin) + 1
        if index < table.counts[span.resource]:
            entry = table.rows[span.resource, index]
            if entry.begin == span.end:
                most = max(most, _excess(schedule, entry.owner))
    return most


@inner
def _wake_behind(model: Model, schedule: Schedule, job: int) -> None:
    """Wake the jobs that were hard behind a job's saved path."""
    table = schedule.around.table
    for span in job_steps(model, schedule.saved, job)[1]:
        index = first_after(table, span.resource, span.end)
        if index < table.counts[span.resource] and table.rows[span.resource, index].begin == span.end:
            wake(schedule, table.rows[span.resource, index].owner)


@inner
def _neighbour(model: Model, schedule: Schedule, job: int, side: int) -> tuple[int, int, int]:
    """An untouched job next to this one on some resource, and where. The closer, the likelier."""
    table = schedule.around.table
    chosen, contact, resource, least = NONE, schedule.paths.slots[job].begins, NONE, np.inf
    for span in job_steps(model, schedule.paths, job)[1]:
        own = first_after(table, span.resource, span.begin)
        for index in range(own - (side != AFTER), own + 1 + (side != BEFORE)):
            if 0 <= index < table.counts[span.resource]:
                entry = table.rows[span.resource, index]
                if not schedule.status[entry.owner].touched:
                    gap = max(entry.begin - span.end, span.begin - entry.end) / model.unit
                    if gap + 10 < least * 30:
                        score = (gap + 10) * uniform(schedule.random) ** 0.7
                        if score < least:
                            chosen, resource, least = entry.owner, span.resource, score
                            contact = max(entry.begin, span.begin)
    return chosen, contact, resource


@inner
def _touch_followers(model: Model, schedule: Schedule, most: int) -> None:
    """Touch the late jobs hard behind the touched ones, and so on: they may gain by the change."""
    table, tally, done = schedule.around.table, schedule.tally[0], 0
    while done < tally.touched < most:
        for span in job_steps(model, schedule.paths, schedule.touched[done])[1]:
            index = first_after(table, span.resource, span.begin) + 1
            if index < table.counts[span.resource]:
                entry = table.rows[span.resource, index]
                if entry.begin - span.end <= 10 * model.unit and _excess(schedule, entry.owner) > 0:
                    touch(model, schedule, entry.owner, np.int64(FOREVER))
        done += 1


@inner
def _ban_a_lock(model: Model, schedule: Schedule, job: int) -> None:
    """Keep a job off one of the resources that it locks now, so that it finds another way."""
    spans, bias = job_steps(model, schedule.paths, job)[1], schedule.around.bias[0]
    if len(spans) > 0:
        span = spans[below(schedule.random, len(spans))]
        if span.begin > -NEVER and span.end < NEVER:
            bias.resource, bias.begin, bias.end = span.resource, -FOREVER, FOREVER
