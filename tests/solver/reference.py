"""Random small problems, and a slow, obvious solver to hold the real one against."""

import math
import random

from rescheduler.solver import (
    FOREVER,
    GraphBuilder,
    Job,
    Lateness,
    Precedence,
    Problem,
    Span,
    open_marks,
)

LAST_START = 11
INSTANTS = range(-6, 30)  # Every lock that ends does so well inside this.


def random_job(rng, key, resources, inside, may_stay):
    """Layers of nodes with holds, early takes, late releases and resources that are used again."""
    builder, marks, lateness = GraphBuilder(), [], []
    holds = {0: {inside} if inside is not None else set()}
    waits = {0: may_stay or rng.random() < 0.8}
    layers = [[builder.node(waits=waits[0], keeps=holds[0])]]
    for _ in range(rng.randint(1, 2)):
        layers.append([])
        for _ in range(rng.randint(1, 2)):
            held, waiting = {rng.randrange(resources)}, rng.random() < 0.6
            node = builder.node(waits=waiting, keeps=held)
            holds[node], waits[node] = held, waiting
            layers[-1].append(node)
    end = builder.node(final=True)
    holds[end], waits[end] = set(), True
    for layer, following in zip(layers, [*layers[1:], [end]], strict=True):
        for tail in layer:
            for head in following:
                duration = rng.randint(0, 3)
                locks = [
                    (r, 0 if r in holds[tail] else -rng.randint(0, 1), duration)
                    for r in holds[head]
                ]
                locks += [(r, 0, rng.randint(1, 3)) for r in holds[tail] - holds[head]]
                # Empty pieces are for locks that go on, which a later piece makes sure of.
                if waits[head] and (head == end or rng.random() < 0.3):
                    due = rng.randint(0, 4)
                    lateness.append(
                        Lateness(len(marks), due, rng.randint(1, 3), rng.choice((0, 2)))
                    )
                builder.move(tail, head, duration, locks, mark=len(marks))
                marks.append((rng.choice((0, 0, 0, 3)), LAST_START, rng.choice((0, 0, 1, 4))))
    table = open_marks(len(marks))
    table[:] = marks
    begin = rng.randint(2, 8)
    bans = (Span(rng.randrange(resources), begin, begin + 2),) if rng.random() < 0.2 else ()
    stay = rng.randint(20, 60) if may_stay else None
    start = 0 if inside is not None else rng.randint(0, 3)
    return Job(key, builder.build(), table, start, 0, tuple(lateness), (), bans, stay)


def random_problem(seed):
    rng = random.Random(seed)
    resources, count, may_stay = rng.randint(2, 4), rng.randint(2, 4), rng.random() < 0.5
    jobs = [
        random_job(rng, k, resources, k if k < resources and rng.random() < 0.3 else None, may_stay)
        for k in range(count)
    ]
    orders = []
    if rng.random() < 0.4:
        first, then = rng.sample(range(count), 2)
        sets = [tuple(range(jobs[k].graph.nodes["end_move"][0])) for k in (first, then)]
        marks = sets[0] if rng.random() < 0.7 else sets[0][:1]
        orders.append(Precedence(first, marks, then, sets[1], rng.choice((0, 2, 2, FOREVER))))
    return Problem(resources, jobs, orders, period=rng.choice((1, 1, 1, 3)))


def walks(job, node, time):
    """Every list of (move, start) that ends at a final node, or at one where the job may stay."""
    record = job.graph.nodes[node]
    if record["final"] or (record["waits"] and job.stay is not None):
        yield []
    for index in range(record["first_move"], record["end_move"]):
        move = job.graph.moves[index]
        earliest, latest, _ = job.marks[move["mark"]].tolist()
        for start in range(
            max(time, earliest), (latest if record["waits"] else min(latest, time)) + 1
        ):
            for rest in walks(job, move["head"], start + int(move["duration"])):
                yield [(index, start), *rest]


def judge(problem, index, walk):
    """The cost of a walk, and the (resource, instant) cells that it locks."""
    job = problem.jobs[index]
    nodes, moves, locks = job.graph.nodes, job.graph.moves, job.graph.locks
    node, time, cost, spans = nodes[job.root], -FOREVER, 0, []
    for move_index, start in [*walk, (None, FOREVER)]:
        held = locks[node["first_kept"] : node["end_kept"]]["resource"].tolist()
        spans += [(resource, time, start) for resource in held]
        if move_index is None:
            break
        head, mark, first, end, duration, _ = moves[move_index].tolist()
        spans += [(r, start + a, start + b) for r, _, a, b in locks[first:end].tolist()]
        cost += int(job.marks["cost"][mark])
        late = (term for term in job.lateness if term.mark == mark and start >= term.due)
        cost += sum(term.step + term.rate * (start - term.due) for term in late)
        for number, order in enumerate(problem.orders, problem.resources):
            if order.first == index and mark in order.first_marks:
                spans.append((number, -FOREVER, start + order.gap))
            if order.then == index and mark in order.then_marks:
                spans.append((number, start, FOREVER))
        node, time = nodes[head], start + duration
    cells = cells_of(problem, spans)
    if cells & cells_of(problem, job.bans):
        return math.inf, cells
    return cost + (0 if node["final"] else job.stay), cells


def cells_of(problem, spans):
    """As the bits of a number."""
    cells = 0
    for resource, begin, end in spans:
        if resource < problem.resources:
            begin, end = begin - begin % problem.period, end + -end % problem.period
        first, last = max(begin, INSTANTS.start), min(end, INSTANTS.stop)
        if first < last:
            cells |= ((1 << last - first) - 1) << (
                resource * len(INSTANTS) + first - INSTANTS.start
            )
    return cells


def brute_force(problem):
    """The least cost over all choices of paths, or infinity if none is free of conflict."""
    choices = [
        sorted({judge(problem, index, walk) for walk in walks(job, job.root, job.start)})
        for index, job in enumerate(problem.jobs)
    ]
    if not all(choices):
        return math.inf

    def best(choices, cost, record):
        if not choices:
            return cost
        floor = sum(options[0][0] for options in choices[1:])
        for own, cells in choices[0]:
            if cost + own + floor >= record:
                break
            rest = [
                [option for option in options if not option[1] & cells] for options in choices[1:]
            ]
            if all(rest):
                record = min(record, best(rest, cost + own, record))
        return record

    return best(choices, 0, math.inf)


def cost_of(problem, solution):
    """The cost of a solution's paths, which must be the jobs' own and free of conflict."""
    total, taken = 0, 0
    for index, (job, path) in enumerate(zip(problem.jobs, solution.paths, strict=True)):
        walk = list(zip(path.moves.tolist(), path.starts.tolist(), strict=True))
        assert walk in walks(job, job.root, job.start)
        cost, cells = judge(problem, index, walk)
        assert not cells & taken
        total, taken = total + cost, taken | cells
    return total
