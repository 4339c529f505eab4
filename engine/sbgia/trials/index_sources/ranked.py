"""Stand-ins for binary arms' tables, which hold only the order of play in one block.

Exact FLGI depends on nothing else. So they give the tables' digits, in a fraction of the time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from sbgia.compiled import Floats, Integers
from sbgia.costs import Timing
from sbgia.exact.beta import BetaSolver
from sbgia.exact.horizon import Horizon
from sbgia.exact.ranks import rank_states
from sbgia.exact.solver import first_accuracy
from sbgia.models.base.calibrated import Tabulated
from sbgia.trials.index_sources.base import IndexSource
from sbgia.trials.index_sources.table import TableSource

# In tolerances. Two tables may each be off by one, and indices within two of each other tie.
_MARGIN = 4.1
# Within these limits a table meets its tolerance, and ranking ends too soon to need cancelling.
_FINEST_TOLERANCE, _MOST_TABLE_WORK = 1e-9, 0.25
# In a longer block, some two indices nearly always lie too close to be ranked.
_LONGEST_BLOCK = 32


@dataclass(eq=False)
class RankedSource(TableSource):
    """Its "indices" compare with those of its `Ranking`'s other sources, and with nothing else."""

    ranks: Floats

    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        return self.model.look_up(self.ranks, statistics)

    @property
    def error(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Ranking:
    """The arms that compete for a block, ready to be ranked."""

    tables: list[TableSource]
    solvers: list[BetaSolver]
    #: The estimated CPU time, with the chance that the tables are needed after all.
    seconds: float

    @classmethod
    def of(cls, sources: Sequence[IndexSource]) -> Self | None:
        """None unless these are small tables of beta beliefs."""
        tables = [source for source in sources if isinstance(source, TableSource)]
        if not tables or len(tables) < len(sources) or tables[0].observations >= _LONGEST_BLOCK:
            return None
        solvers, seconds = {}, []
        for table in dict.fromkeys(tables):
            solver = _solver(table)
            if not isinstance(solver, BetaSolver) or table.tolerance < _FINEST_TOLERANCE:
                return None
            accuracy = first_accuracy(solver, table.tolerance)
            if len(tables) * solver.work(accuracy) > _MOST_TABLE_WORK:
                return None
            solvers[table] = solver
            seconds.append(solver.seconds(accuracy))
        by_arm = [solvers[table] for table in tables]
        return cls(tables, by_arm, _seconds(seconds, by_arm))

    def sources(self) -> dict[IndexSource, IndexSource]:
        """A stand-in for each table, or none if two indices are too close to do without tables."""
        request, ahead = self.tables[0].arm.request, self.tables[0].observations
        beliefs = np.array([(solver.alpha, solver.beta) for solver in self.solvers], dtype=float)
        margin = _MARGIN * max(table.tolerance for table in self.tables)
        if (ranks := rank_states(beliefs, request.discount, ahead + 1, margin)) is None:
            return {}
        ranks = request.sign * ranks[:, self.tables[0].model.table_order(ahead, request.sign)]
        return {
            table: RankedSource(table.arm, ahead, table.monitor, row)
            for table, row in zip(self.tables, ranks, strict=True)
        }


def _seconds(of_tables: list[float], arms: list[BetaSolver]) -> float:
    """From the times of the distinct tables. The powers are fitted to measurements."""
    block, length = arms[0].observations + 1, arms[0].pulls.discounted_length()
    chance_too_close = min((block / 60) ** 4 * length, 1)
    ranking = Timing.RANKING_SHARE * max(of_tables) * math.sqrt(2 * len(arms))
    return ranking + chance_too_close * sum(of_tables)


def _solver(table: TableSource) -> object:
    request = table.arm.request
    model, sign, _, _ = table.model.canonical(request.sign)
    return cast(Tabulated, model).table_solver(sign, Horizon(request.discount), table.observations)
