"""Finer nodes, until their error on the index is small or they are too many."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sbgia.compiled import Floats
from sbgia.exact.horizon import Horizon
from sbgia.models.on_nodes.cells import cumulative_table, find_cells
from sbgia.models.on_nodes.chain import Chain
from sbgia.models.on_nodes.error import Yardstick
from sbgia.models.on_nodes.focus import Focus, find_focus
from sbgia.models.on_nodes.nodes import Grid, NodeSet

#: Past this, a finer chain would lose more by its fewer paths than it gains.
MOST_NODES = 800
_MOST_LEVEL = 10
_CELLS, _MOST_CELLS = 64, 512
# The chance at each end that is merged into one node, in a chain and in its yardstick.
_TAIL, _FINE_TAIL = 1e-5, 1e-7


class Refinement:
    """For a posterior with this mean and spread, which `place` puts on nodes."""

    def __init__(self, place: Callable[[Grid], NodeSet], mean: float, spread: float) -> None:
        self._place, self._mean = place, mean
        self._spread = max(spread, 1e-12 * abs(mean), 1e-100)

    def coarse(self) -> Chain:
        """A chain for no index in particular, which serves to check a model and to plan."""
        nodes = self._nodes(Grid(self._mean, self._spread, along=1, across=1))
        return Chain.of(nodes, cumulative_table(nodes, find_cells(nodes, _CELLS).edges), _TAIL)

    def chain(self, sign: int, pulls: Horizon, allowed: float, has_nuisance: bool) -> Chain:
        """The first chain whose error is at most `allowed`, or else the best that is affordable."""
        grid, focus = self._first_grid(sign, pulls)
        best = None
        while True:
            measured = self._measurer(grid, focus, sign, pulls)
            chain = measured(grid)
            best = chain if best is None or chain.allowance < best.allowance else best
            if chain.allowance <= allowed:
                return chain
            options = [grid._replace(along=grid.along + 1)]
            options += [grid._replace(across=grid.across + 1)] * has_nuisance
            tried = [(measured(option), option) for option in options]
            tried = [pair for pair in tried if pair[0].chances.size <= MOST_NODES]
            if not tried:
                return best
            # The two errors add, so the larger fall shows where the larger error lies.
            grid = min(tried, key=lambda pair: pair[0].allowance)[1]
            if max(grid.along, grid.across) > _MOST_LEVEL:
                return best
            # Spare the levels that cannot be enough, as errors fall about threefold with each.
            rest = min(pair[0].allowance for pair in tried)
            if rest > 10 * allowed and 4 * chain.chances.size < MOST_NODES / 2:
                grid = grid._replace(along=grid.along + 1, across=grid.across + has_nuisance)

    def _nodes(self, grid: Grid) -> NodeSet:
        return self._place(grid).centred(self._mean)

    def _first_grid(self, sign: int, pulls: Horizon) -> tuple[Grid, Focus]:
        """Dense over the distance that the pulls ahead can resolve, or the guess may be off."""
        grid = Grid(self._mean, self._spread)
        for _ in range(2):
            focus = find_focus(self._nodes(grid._replace(along=2, across=1)), sign, pulls)
            resolved = 2 * focus.noise / pulls.discounted_length() ** 0.5
            width = min(max(resolved, 2 * focus.doubt, 1e-3 * self._spread), self._spread)
            grid = Grid(sign * focus.charge, width, across=1)
        return grid, focus

    def _measurer(
        self, grid: Grid, focus: Focus, sign: int, pulls: Horizon
    ) -> Callable[[Grid], Chain]:
        """Makes chains near this grid, and measures them against one twice as fine every way."""
        finer = grid._replace(along=grid.along + 1, across=grid.across + 2, order=grid.order + 1)
        placed, own = self._place(finer), self._nodes(grid)
        fine, cells = placed.centred(self._mean), find_cells(own, 2 * _cell_count(grid))
        tails = pulls.discounted_length() * grid.fineness() ** 2 / 10
        chain = Chain.of(fine, cumulative_table(fine, cells.edges), _FINE_TAIL / tails)
        yardstick = Yardstick(chain, focus, sign, pulls)
        shift = _distance(placed.means, fine.means)

        def measured(other: Grid) -> Chain:
            nodes = own if other == grid else self._nodes(other)
            kept = cells.coarser(_cell_count(other))
            chain = Chain.of(nodes, cumulative_table(nodes, cells.edges[kept]), _TAIL / tails)
            return replace(chain, allowance=yardstick.error(chain, np.append(0, kept + 1)) + shift)

        return measured


def _cell_count(grid: Grid) -> int:
    return min(round(_CELLS * grid.fineness()), _MOST_CELLS)


def _distance(first: Floats, second: Floats) -> float:
    """Between two arrays that differ by a constant, read where rounding is least."""
    place = np.abs(first).argmin()
    return abs(float(first[place] - second[place]))
