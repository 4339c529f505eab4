"""What a model is asked for, and what it gives: its posterior as a few weighted nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbgia.compiled import Floats

# The last cut is past every mean outcome, in any unit.
_LAST_PLACE = 45.0


class Grid(NamedTuple):
    """How fine nodes should be, and where. Each level of `along` or `across` has √2 times more."""

    #: The mean outcome near which nodes are densest, and the distance over which they are.
    focus: float
    width: float
    #: The level along the mean outcome, and that along each further unknown.
    along: int = 0
    across: int = 0
    #: How many nodes should lie between two cuts.
    order: int = 4

    def cuts(self, phase: float = 0.5) -> Floats:
        """Rising mean outcomes, which lie the farther apart the farther they are from the focus.

        Sets of nodes that differ in `phase`, from 0 to 1, interleave.
        """
        step = 1.2 / self.fineness()
        count = int(_LAST_PLACE / step)
        places = step * (np.arange(-count, count) + phase)
        return self.focus + self.width * np.sinh(places * (1 + np.abs(places) / 10))

    def fineness(self) -> float:
        """How many times as dense as the coarsest grid it is, along the mean outcome."""
        return 2 ** (self.along / 2)

    def nuisance_nodes(self) -> int:
        """How many nodes each further unknown should have."""
        return round(2.1 * 2 ** (self.across / 2))


class NodeSet(NamedTuple):
    """A posterior as nodes, in any order, with the distribution of one outcome at each."""

    means: Floats
    #: They need not sum to 1.
    chances: Floats
    #: Roughly the outcome's standard deviations. They only guide where nodes are put.
    noises: Floats
    #: From outcomes [edge, 1], which may lie outside their range, to the cdf [edge, node].
    cdf: Callable[[Floats], Floats]
    #: Whether outcomes are whole numbers, which saves a search for their atoms.
    is_discrete: bool

    def centred(self, mean: float) -> "NodeSet":
        """With chances that sum to 1, and moved by what it takes to have that mean."""
        chances = self.chances / self.chances.sum()
        shift = mean - (chances * self.means).sum()
        return self._replace(means=self.means + shift, chances=chances)
