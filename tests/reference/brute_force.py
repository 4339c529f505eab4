"""Indices by the plainest backward induction, which shares no code with the engine."""

import numpy as np
from scipy.optimize import brentq
from scipy.signal import fftconvolve


def bernoulli_index(alpha, beta, discount, pulls, tolerance=1e-14, beyond=0):
    """Over every state of `pulls` pulls, with no pruning, then `beyond` pulls without learning."""

    def worth(charge):
        mean = (alpha + np.arange(pulls + 1)) / (alpha + beta + pulls)
        later = beyond * np.maximum(mean - charge, 0)
        for time in reversed(range(pulls)):
            mean = (alpha + np.arange(time + 1)) / (alpha + beta + time)
            now = mean - charge + discount * (mean * later[1:] + (1 - mean) * later[:-1])
            later = np.maximum(now, 0)
        return now[0]

    return brentq(worth, 0, 1, xtol=tolerance)


def gaussian_index(n, discount, pulls, points=20_000, beyond=0):
    """For mean 0 and sd 1, by the trapezoid rule on one fine grid of mean − charge."""
    spacing = 10 / np.sqrt(n) / points
    gain = np.arange(-points, points + 1) * spacing
    later = beyond * np.maximum(gain, 0)
    for time in reversed(range(pulls)):
        sd = ((n + time) * (n + time + 1)) ** -0.5
        taps = int(8 * sd / spacing) + 1
        weights = np.exp(-0.5 * (np.arange(-taps, taps + 1) * spacing / sd) ** 2)
        padded = np.pad(later, taps, mode="reflect", reflect_type="odd")
        now = gain + discount * fftconvolve(padded, weights / weights.sum(), mode="valid")
        later = np.maximum(now, 0)
    return -np.interp(0, now, gain)


def three_category_index(alpha, scores, discount, pulls):
    """Over every pair of counts of the first two categories, with `pulls` left."""

    def worth(charge):
        later = np.zeros((pulls + 1, pulls + 1))
        for time in reversed(range(pulls)):
            counts, total = np.indices((time + 1, time + 1)), sum(alpha) + time
            first, second = (alpha[0] + counts[0]) / total, (alpha[1] + counts[1]) / total
            third = (alpha[2] + np.maximum(time - counts.sum(axis=0), 0)) / total
            ways = (first, later[1:, :-1]), (second, later[:-1, 1:]), (third, later[:-1, :-1])
            gains = zip(ways, np.subtract(scores, charge), strict=True)
            now = sum(chance * (gain + discount * value) for (chance, value), gain in gains)
            later = np.maximum(now, 0)
        return now[0, 0]

    return brentq(worth, min(scores) - 1, max(scores) + 1, xtol=1e-14)
