"""How far a chain's index lies from that of a clearly finer chain.

Two sampled indices would differ mostly by noise. But at a given charge the value is the prior mean
of (mean outcome − charge) × (discounted time played), and its error has two parts that are cheap
to measure, at each of the times 1, 2, 4, …:

- For a given rule, the nodes integrate that product wrongly. The chance that a node is still played
  is taken as that of a normal average passing the charge, and summed over both sets of nodes.
- The two chains learn differently from the same outcomes, and so stop at other times. The loss is
  half the squared distance between their posterior means, times the density of those at the charge.
  It is never negative, so a few hundred paths measure it well.

Their discounted sum, over the time played, is an estimate and no bound. `checks/node_error.py`
holds it against true errors.
"""

import math

import numpy as np
from scipy.special import ndtr

from sbgia.compiled import Floats, Integers, kernel
from sbgia.exact.horizon import Horizon
from sbgia.models.on_nodes.chain import Chain
from sbgia.models.on_nodes.focus import Focus, octaves
from sbgia.monitor import checkpoint

_SAFETY = 3.0
_PATHS = 256


class Yardstick:
    """A fine chain, with paths of outcomes drawn from it."""

    def __init__(self, fine: Chain, focus: Focus, sign: int, pulls: Horizon) -> None:
        self._focus, self._sign = focus, sign
        self._times, self._spans = octaves(pulls)
        bonus = max(focus.charge - sign * float((fine.chances * fine.table.means).sum()), 1e-50)
        # At each time, how near the charge a posterior mean must be for the choice to be open.
        self._widths = np.maximum(
            np.minimum(bonus, focus.noise / self._times**0.5) / 2, focus.doubt
        )
        self._widths = np.maximum(self._widths, 1e-6 * bonus)
        self._charges = focus.charge + focus.doubt * np.array([-1.5, 0, 1.5])
        self._weights, self._counts = self._draw_paths(fine)
        self._rewards = self._filtered(fine, self._counts)
        self._integrals, self._first_gains = self._integrate(fine), self._after_one(fine)

    def error(self, chain: Chain, first_cells: Integers) -> float:
        """For a chain each of whose cells joins the fine ones from `first_cells` on."""
        rewards = self._filtered(chain, np.add.reduceat(self._counts, first_cells, axis=2))
        widths, charges = self._widths[:, None], self._charges[:, None, None]
        own, fine = (rewards - charges) / widths, (self._rewards - charges) / widths
        # The Bregman divergence of a smoothed max(x, 0), which is linear far from the charge.
        turned = np.where(own > 0, -1, 1)
        losses = _smooth_hinge(turned * fine) - _smooth_hinge(turned * own)
        losses -= turned * (fine - own) * ndtr(turned * own)
        regrets = (widths * np.maximum(losses, 0) * self._weights).sum(axis=2)
        misses = np.abs(self._integrate(chain) - self._integrals).max(axis=0)
        # After one outcome no normal average is needed, and the likelihood's true shape counts.
        first = np.abs(self._after_one(chain) - self._first_gains)
        misses[:, 0] = np.maximum(misses[:, 0], first)
        total = ((regrets + misses) * self._spans).sum(axis=1).max()
        return _SAFETY * float(total) / self._focus.duration

    def _draw_paths(self, fine: Chain) -> tuple[Floats, Floats]:
        """Weights [path] and counts [time, path, cell]. Half of the truths lie near the charge."""
        distances = (self._sign * fine.table.means - self._focus.charge) / self._widths[0]
        near = fine.chances / (1 + distances**2)
        wanted = (fine.chances + near / near.sum()) / 2
        levels = (np.arange(_PATHS) + 0.5) / _PATHS
        truths = np.minimum(np.searchsorted(wanted.cumsum(), levels), wanted.size - 1)
        chances = fine.table.likelihoods.T[truths]
        chances /= chances.sum(axis=1, keepdims=True)
        further = np.diff(self._times, prepend=0).astype(int)[:, None]
        counts = np.random.default_rng(0).multinomial(further, chances)
        return fine.chances[truths] / wanted[truths] / _PATHS, counts.astype(float)

    def _filtered(self, chain: Chain, counts: Floats) -> Floats:
        """[time, path]: the rewards after those outcomes."""
        logs = np.tile(np.log(chain.chances), (_PATHS, 1))
        table = np.log(np.maximum(chain.table.likelihoods, 1e-30))
        rewards = np.empty(counts.shape[:2])
        for time, further in enumerate(counts):
            checkpoint()
            _take_in(logs, table, further, chain.table.means, rewards[time])
        return self._sign * rewards

    def _after_one(self, chain: Chain) -> Floats:
        """[charge]: the gain of the second pull, if it is made only where it gains."""
        gains = chain.chances * (self._sign * chain.table.means - self._charges[:, None])
        return np.maximum((gains[:, None] * chain.table.likelihoods).sum(axis=2), 0).sum(axis=1)

    def _integrate(self, chain: Chain) -> Floats:
        """[rule, charge, time]: the gain of a pull, for rules that give up at once or later."""
        gains = self._sign * chain.table.means - self._charges[:, None, None]
        scores = gains * self._times[:, None] ** 0.5 / np.maximum(chain.table.noises, 1e-150)
        return np.array([(chain.chances * gains * ndtr(scores + lead)).sum(2) for lead in (0, 1)])


def _smooth_hinge(x: Floats) -> Floats:
    return x * ndtr(x) + np.exp(-(np.minimum(np.abs(x), 40) ** 2) / 2) / math.sqrt(2 * math.pi)


@kernel
def _take_in(logs: Floats, table: Floats, counts: Floats, means: Floats, rewards: Floats) -> None:
    """Add outcomes to each path's log weights, and write its posterior mean."""
    for path in range(len(logs)):
        own = logs[path]
        for cell in np.flatnonzero(counts[path]):
            count, row = counts[path, cell], table[cell]
            for node in range(own.size):
                own[node] += count * row[node]
        top, total, moment = own.max(), 0.0, 0.0
        for node in range(own.size):
            if own[node] > top - 60:
                weight = math.exp(own[node] - top)
                total += weight
                moment += weight * means[node]
        rewards[path] = moment / total
