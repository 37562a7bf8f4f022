"""Prices laid out for pricing, and the room to do it in."""

import numpy as np

from rescheduler.solver.cuts import post_prices, price_pool, price_trees
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model
from rescheduler.solver.obstacles import obstacles
from rescheduler.solver.pool import Pool
from rescheduler.solver.pricing import workspace
from rescheduler.solver.records import OutOfRoom
from rescheduler.solver.table import NONE, Bans, empty_table

FIRST_ROOM = 32
FIRST_LABELS = 50_000


class Pricer:
    def __init__(self, model: Model, bans: Bans) -> None:
        self.model = model
        self.around = obstacles(bans, empty_table(model.resources, FIRST_ROOM), len(model.jobs))
        self.space = workspace(model, FIRST_LABELS)
        self.work = 0

    def post(self, points: Records, prices: Records, bans: Bans) -> None:
        table = self.around.table
        while True:
            try:
                post_prices(table, points, prices)
                break
            except OutOfRoom:
                table = empty_table(self.model.resources, 2 * table.rows.shape[1])
        self.around = self.around._replace(bans=bans, table=table)

    def violated(self, pool: Pool, worths: Records) -> Records:
        """The most violated pooled cut of each job that has one."""
        found = np.empty(len(worths), np.int64)
        price_pool(pool.cuts, self.around.table, worths.copy(), found)
        return found[found != NONE]

    def trees(self, pool: Pool, first: int, end: int) -> float:
        """Pool the cheapest path of each member in a range. Return the sum of what they pay."""
        pool.make_room()
        self.work += end - first
        while True:
            try:
                return price_trees(
                    self.model, self.around, self.space, pool.cuts, pool.members, first, end
                )
            except OutOfRoom:
                self.space = workspace(self.model, 2 * len(self.space.labels))
