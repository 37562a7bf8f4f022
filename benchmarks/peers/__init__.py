"""CP-SAT models of the benchmark sets. Their budget, like ours, covers reading and building."""

import time

from ortools.sat.python import cp_model

WORKERS = 2


class FirstSolution(cp_model.CpSolverSolutionCallback):
    at: float | None = None

    def on_solution_callback(self) -> None:
        self.at = self.at or time.monotonic()


def search(model: cp_model.CpModel, deadline: float) -> tuple[cp_model.CpSolver, dict]:
    """The solver with its values, and what it found, as fields of an `Outcome`."""
    solver, first = cp_model.CpSolver(), FirstSolution()
    solver.parameters.num_workers = WORKERS
    solver.parameters.max_time_in_seconds = max(deadline - time.monotonic(), 0.001)
    status = solver.solve(model, first)
    if status == cp_model.MODEL_INVALID:
        raise ValueError(model.validate())
    found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver, {
        "cost": round(solver.objective_value) if found else None,
        "bound": max(round(solver.best_objective_bound), 0) if found else 0,
        "proved": status in (cp_model.OPTIMAL, cp_model.INFEASIBLE),
        "first_at": first.at,
    }
