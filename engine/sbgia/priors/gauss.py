"""Gaussian quadrature for a discrete measure: a few nodes that keep the moments of many points."""

import math

import numpy as np

from sbgia.compiled import Floats, Integers, kernel


def thinned(values: Floats, logs: Floats, cuts: Floats, order: int) -> tuple[Floats, Floats]:
    """At most `order` nodes between each two `cuts`, with the logs of their weights.

    `values` rise, and `logs` are the logs of their weights. In each cell the nodes integrate
    polynomials below degree 2·`order` exactly. A cell of few points keeps them as they are.
    """
    ends = np.unique(np.concatenate([[0], np.searchsorted(values, cuts), [values.size]]))
    crowded = np.diff(ends) > order
    if not crowded.any():
        return values, logs
    starts, stops = ends[:-1][crowded], ends[1:][crowded]
    jacobi, log_masses = _jacobi_matrices(values, logs, starts, stops, order)
    places, vectors = np.linalg.eigh(jacobi)
    low, high = values[starts, None], values[stops - 1, None]
    nodes = np.clip(low + (high - low) * places, low, high)
    weights = vectors[:, 0] ** 2
    used, kept = weights > 0, np.repeat(~crowded, np.diff(ends))
    node_logs = np.log(weights[used]) + np.broadcast_to(log_masses[:, None], used.shape)[used]
    every = np.concatenate([values[kept], nodes[used]])
    rising = np.argsort(every, kind="stable")
    return every[rising], np.concatenate([logs[kept], node_logs])[rising]


@kernel
def _jacobi_matrices(
    values: Floats, logs: Floats, starts: Integers, stops: Integers, order: int
) -> tuple[Floats, Floats]:
    """By Lanczos's recurrence, with each cell scaled to run from 0 to 1."""
    matrices, log_masses = np.zeros((starts.size, order, order)), np.empty(starts.size)
    for cell in range(starts.size):
        inside, own = values[starts[cell] : stops[cell]], logs[starts[cell] : stops[cell]]
        places = (inside - inside[0]) / max(inside[-1] - inside[0], 1e-300)
        vector = np.exp((own - own.max()) / 2)
        length = math.sqrt((vector * vector).sum())
        log_masses[cell], vector = own.max() + 2 * math.log(length), vector / length
        before, link = np.zeros_like(vector), 0.0
        for row in range(order):
            matrices[cell, row, row] = centre = (places * vector * vector).sum()
            following = (places - centre) * vector - link * before
            link = math.sqrt((following * following).sum())
            if row + 1 == order or link < 1e-9:  # Then the weight lies on fewer points.
                break
            matrices[cell, row + 1, row] = link
            before, vector = vector, following / link
    return matrices, log_masses
