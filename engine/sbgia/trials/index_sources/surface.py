"""Indices between exact ones, for a model with too many beliefs for a table.

The logarithm of the bonus, in units of the belief's spread, is found on a lattice of the model's
two coordinates and joined by cubics. A node is computed when a trial first comes near it. Its value
does not depend on who asked, so the order of the trials changes no digit.
"""

from typing import cast

import numpy as np

from sbgia.caching import cached_property
from sbgia.compiled import Floats, Integers, kernel
from sbgia.costs import Effort, Timing
from sbgia.models.base.trial import InterpolatedTrialModel
from sbgia.trials.index_sources.base import IndexSource, Memory

_SPACING = 0.8
_STENCIL = 4
_LEAST_BONUS = 1e-9
# Of a node, as a share of the belief's spread.
_NODE_TOLERANCE = 2e-3


class SurfaceSource(IndexSource):
    effort = Effort.SURFACE

    def indices(self, statistics: Floats, sites: Integers, /) -> Floats:
        model, nodes = self._model, self._nodes.values
        places = model.position(statistics) / _SPACING
        corners = np.maximum(places.astype(np.int64) - 1, 0)
        logs = _cubics(nodes["log bonuses"], corners, places)
        if (missing := np.isnan(logs)).any():
            for row, column in np.unique(corners[:, missing], axis=1).T:
                for down, across in np.ndindex(_STENCIL, _STENCIL):
                    self._fill(row + down, column + across)
            logs = _cubics(nodes["log bonuses"], corners, places)
        bonuses = np.exp(logs) * model.posterior_spreads(statistics)
        return model.posterior_means(statistics) + self.arm.request.sign * bonuses

    @property
    def seconds(self) -> float:
        return Timing.SURFACE

    def setup_seconds(self) -> float:
        likely_nodes = 9 * (_STENCIL + int(np.log1p(self.observations) / _SPACING))
        return likely_nodes * self.arm.index_plan.seconds

    @property
    def _model(self) -> InterpolatedTrialModel:
        return cast(InterpolatedTrialModel, self.arm.belief)

    @cached_property
    def _nodes(self) -> Memory:
        """A node is NaN until it is computed."""
        memory = self._memory(10_000)
        memory.values.setdefault("log bonuses", np.full((_STENCIL, _STENCIL), np.nan))
        return memory

    def _fill(self, row: int, column: int) -> None:
        with self._holding(self._nodes):
            known = self._nodes.values["log bonuses"]
            if (more := max(row, column) + 1 - len(known)) > 0:
                known = np.pad(known, (0, more), constant_values=np.nan)
                self._nodes.values["log bonuses"] = known
            if np.isnan(known[row, column]):
                belief = self._model.at_position(row * _SPACING, column * _SPACING)
                index = self._true_index(belief, tolerance=_NODE_TOLERANCE * belief.reward_spread())
                bonus = self.arm.request.sign * (index - belief.expected_reward())
                known[row, column] = np.log(max(bonus / belief.reward_spread(), _LEAST_BONUS))


@kernel
def _cubics(values: Floats, corners: Integers, places: Floats) -> Floats:
    """Lagrange's, through the 4 × 4 nodes from each corner on. NaN if one is missing."""
    results = np.full(places.shape[1], np.nan)
    for trial in range(results.size):
        row, column = corners[0, trial], corners[1, trial]
        if max(row, column) + _STENCIL <= len(values):
            downs, acrosses = _weights(places[0, trial] - row), _weights(places[1, trial] - column)
            total = 0.0
            for down in range(_STENCIL):
                for across in range(_STENCIL):
                    total += downs[down] * acrosses[across] * values[row + down, column + across]
            results[trial] = total
    return results


@kernel
def _weights(x: float) -> tuple[float, float, float, float]:
    a, b, c = x - 1, x - 2, x - 3
    return -a * b * c / 6, x * b * c / 2, -x * a * c / 2, x * a * b / 6
