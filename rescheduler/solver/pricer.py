"""Prices laid out for pricing, and the room to do it in."""

import numpy as np

from rescheduler.solver.cuts import post_prices, price_pool, price_trees
from rescheduler.solver.graph import Records
from rescheduler.solver.model import Model
from rescheduler.solver.pool import Pool
from rescheduler.solver.pricing import sheet
from rescheduler.solver.records import OutOfRoom
from rescheduler.solver.table import NONE, Bans, empty_table

FIRST_PRICES_PER_RESOURCE = 32
WORK_PER_TREE = 4  # The unit of work is one routing by the local search.
FIRST_STRETCHES = 200_000


class Pricer:
    def __init__(self, model: Model, bans: Bans) -> None:
        self.model, self.work = model, 0
        self._bans, self._table = bans, empty_table(model.resources, FIRST_PRICES_PER_RESOURCE)
        self._sheet = sheet(model, FIRST_STRETCHES)

    def post(self, points: Records, prices: Records, bans: Bans) -> None:
        self._bans = bans
        while True:
            try:
                return post_prices(self._table, points, prices)
            except OutOfRoom:
                self._table = empty_table(self.model.resources, 2 * self._table.rows.shape[1])

    def pooled(self, pool: Pool, limits: Records, *, held: bool) -> tuple[Records, Records]:
        """The least that a cut of each job pays, up to its limit, and the cuts that do so.

        Cuts that the program holds count only if `held`.
        """
        least, found = limits.copy(), np.empty(len(limits), np.int64)
        price_pool(pool.cuts, self._table, held, least, found)
        return least, found[found != NONE]

    def trees(self, pool: Pool, least: Records) -> None:
        """Pool each member's cheapest path, if it pays less than `least`, and lower that to it."""
        pool.make_room()
        self.work += WORK_PER_TREE * len(least)
        around = self._bans, self._table
        while True:
            try:
                return price_trees(self.model, around, self._sheet, pool.cuts, pool.members, least)
            except OutOfRoom:
                self._sheet = sheet(self.model, 2 * len(self._sheet.stretches))
