"""Tiny benchmark instances, and solving them by the rule books."""

import json

from rescheduler.formats.instances.checkers import answer_cost, answer_faults
from rescheduler.formats.instances.load import compile_instance, read_instance
from rescheduler.solver import Limits, Solver

WORK = 20_000


def solved(path, work=WORK):
    """The solution, and its answer if there is one. That must be valid, and cost what is said."""
    instance = read_instance(path)
    compiled = compile_instance(instance)
    solution = Solver().solve(compiled.problem, Limits(work=work))
    if solution.paths is None:
        return solution, None
    answer = compiled.answer(solution)
    assert answer_faults(instance, answer) == []
    assert solution.lower_bound <= solution.cost == answer_cost(instance, answer)
    return solution, answer


def route(*blocks, dwell=0):
    """Blocks are (edge, seconds), or (edge, seconds, True) at a stop, and follow each other."""
    return dwell, [(*block, False)[:3] for block in blocks]


def station_file(folder, *trains):
    """Trains are (kind, earliest start, route, ...)."""
    routes, numbers = [], []
    for _, _, *own in trains:
        numbers.append(set(range(len(routes) + 1, len(routes) + len(own) + 1)))
        routes += own
    blocks, firsts, lasts = [], [], []
    for _, own in routes:
        firsts.append(len(blocks) + 1)
        blocks += own
        lasts.append(len(blocks))
    fields = {
        "nb_edges": max(edge for edge, _, _ in blocks),
        "t_name": json.dumps([f"T{index + 1}" for index in range(len(trains))]),
        "t_type": f"[{', '.join(train[0] for train in trains)}]",
        "t_est": [train[1] for train in trains],
        "t_routes": numbers,
        "r_dwell_min": [dwell for dwell, _ in routes],
        "r_dur_min": [sum(block[1] for block in own) for _, own in routes],
        "r_block_start": firsts,
        "r_block_end": lasts,
        "b_edge": [block[0] for block in blocks],
        "b_dur": [block[1] for block in blocks],
        "b_start_offset": [0] * len(blocks),
        "b_stop": json.dumps([block[2] for block in blocks]),
    }
    path = folder / "station.dzn"
    path.write_text("".join(f"{name} = {value};\n" for name, value in fields.items()))
    return path


def operation(resources="", seconds=0, release=0, **fields):
    """Each letter is a resource."""
    uses = [{"resource": name, "release_time": release} for name in resources]
    return {"resources": uses, "min_duration": seconds, **fields}


START = operation(start_ub=0)


def chain(*operations):
    """A train whose operations follow each other, unless they say otherwise, and then an exit."""
    linked = [{"successors": [index + 1]} | fields for index, fields in enumerate(operations)]
    return [*linked, {"successors": []}]


def displib_file(folder, *trains, **term):
    """Each train pays the term at its exit: by default, its time."""
    objective = [
        {"type": "op_delay", "train": index, "operation": len(train) - 1, "coeff": 1} | term
        for index, train in enumerate(trains)
    ]
    path = folder / "line.json"
    path.write_text(json.dumps({"trains": trains, "objective": objective}))
    return path


def facing_trains():
    """Each stands where the other must go."""
    return [chain(operation(a, 5, start_ub=0), operation(b, 5)) for a, b in ("ab", "ba")]


def random_train(chance):
    """It starts off the track and has no latest times, so it can always wait for the others."""
    count = chance.randint(2, 5)
    operations = [
        operation(
            chance.sample("abcd", chance.randint(1, 2)),
            chance.choice([0, 1, 4]),
            release=chance.choice([0, 0, 3]),
            start_lb=chance.choice([0, 0, 6]),
            successors=sorted({index + 1, chance.randint(index + 1, count + 1)}),
        )
        for index in range(1, count + 1)
    ]
    return chain(START, *operations)
