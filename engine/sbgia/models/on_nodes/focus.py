"""A guess at the index, near which nodes must be dense.

It takes the best rule that looks once: it plays n pulls, and plays on for ever if their average,
taken as normal, is high enough. Perfect information after one pull gives a limit above.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sbgia.compiled import Floats
from sbgia.exact.horizon import Horizon
from sbgia.models.on_nodes.nodes import NodeSet

# The index's bonus over the mean is about this many times that of a single look.
_MORE_LOOKS = 1.25
_MOST_PULLS = 2**16


class Focus(NamedTuple):
    """In rewards times the sign."""

    charge: float
    #: Roughly how far the index may lie from that.
    doubt: float
    #: The discounted time that is played at the index, and the outcome's sd at nodes near it.
    duration: float
    noise: float


def octaves(pulls: Horizon) -> tuple[Floats, Floats]:
    """Times 1, 2, 4, …, and the discounted number of pulls from each to the next."""
    last = min(4 * pulls.discounted_length(), (pulls.remaining or _MOST_PULLS) - 1, _MOST_PULLS)
    times = 2 ** np.arange(int(max(last, 1)).bit_length())
    later = np.array([pulls.discount**n * pulls.discounted_length(n) for n in times.tolist()])
    return times.astype(float), -np.diff(later, append=0)


def find_focus(nodes: NodeSet, sign: int, pulls: Horizon) -> Focus:
    """For nodes whose chances sum to 1."""
    means, chances, length = sign * nodes.means, nodes.chances, pulls.discounted_length()
    mean, (times, spans) = float((chances * means).sum()), octaves(pulls)
    gains, laters = chances * (means - mean), spans[::-1].cumsum()[::-1]
    falling = np.argsort(-means, kind="stable")
    played = 1 + (length - 1) * chances[falling].cumsum()
    most = max(float(((length - 1) * gains[falling].cumsum() / played).max()), 0.0)
    bonus, duration, noise = 0.0, 1.0, float((chances * nodes.noises).sum())
    for _ in range(2):
        for time, later in zip(times, laters, strict=True):
            steps = np.linspace(-3, 3, 9) * noise / time**0.5
            levels = mean + np.append(bonus + steps, most * np.linspace(0, 1, 5))[:, None]
            going = ndtr((means - levels) * time**0.5 / np.maximum(nodes.noises, 1e-150))
            durations = length - later + later * (going * chances).sum(axis=1)
            bonuses = later * (going * gains).sum(axis=1) / durations
            if bonuses.max() > bonus:
                bonus, duration = float(bonuses.max()), float(durations[bonuses.argmax()])
        near = chances / (1 + ((means - mean - bonus) / max(bonus, 1e-50)) ** 2)
        noise = float((near * nodes.noises).sum() / near.sum())
    guess = min(_MORE_LOOKS * bonus, (bonus + most) / 2)
    return Focus(mean + guess, max(guess - bonus, 0.0), duration, noise)
