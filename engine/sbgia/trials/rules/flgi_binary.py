"""FLGI for binary outcomes, exactly, in time polynomial in the arms and the block.

The Gittins rule works down through index levels. An arm that stands at the top level is played
until its index falls below that level, whatever the others do, and arms tied there take their turns
in random order. So each arm's number of pulls before a level is independent of the others', and a
pull falls inside the block if their sum is small enough: a convolution.

An arm's states are numbered t(t+1)/2 + s, for s successes in t further pulls.
"""

from functools import cache

import numpy as np

from sbgia.compiled import Floats, kernel
from sbgia.costs import Timing
from sbgia.monitor import Monitor
from sbgia.trials.rules.beliefs import Beliefs

LONGEST_EXACT_BLOCK = 64
# The most multiplications between two looks for a cancellation, give or take one level's.
_PRODUCTS_AT_ONCE = 2**26


def exact_shares(block: int, monitor: Monitor, beliefs: Beliefs) -> Floats:
    """Each arm's expected share of the block, as [arm, trial]."""
    (arms, trials), ahead = beliefs.shape, _states_ahead(block)
    scores, chances = np.empty((2, trials, arms, ahead.shape[1]))
    sites = np.zeros(trials * ahead.shape[1], dtype=np.int64)
    for arm, (model, source) in enumerate(zip(beliefs.models, beliefs.sources, strict=True)):
        monitor.check()
        later = (beliefs.sufficient_statistics[arm][:, :, None] + ahead[:, None]).reshape(2, -1)
        scores[:, arm] = beliefs.sign * source.indices(later, sites).reshape(trials, -1)
        chances[:, arm] = model.posterior_means(later).reshape(trials, -1)
    pulls, trial, quadrature = np.zeros((trials, arms)), 0, _turn_quadrature(arms)
    standing = np.empty(scores.shape[1:]), np.empty((arms, block)), np.empty(arms)
    while trial < trials:
        monitor.check()
        trial = _add_pulls(
            pulls, trial, standing, scores, chances, beliefs.tie, quadrature, _PRODUCTS_AT_ONCE
        )
    return (pulls / pulls.sum(axis=1, keepdims=True)).T


def exact_seconds(arms: int, block: int) -> float:
    """The estimated CPU time of one trial's shares. The powers are fitted to measurements."""
    states, terms = arms * block * (block + 1) / 2, block**3.5 * (24 + arms**2)
    return float(states * Timing.FLGI_STATE + terms * Timing.FLGI_TERM + arms**3 * Timing.FLGI_TURN)


@cache
def _states_ahead(block: int) -> Floats:
    """The further pulls and successes of each state."""
    return np.array(np.tril_indices(block), dtype=float)


@cache
def _turn_quadrature(arms: int) -> Floats:
    """Nodes and weights on (0, 1) that are exact for a product over the other arms."""
    nodes, weights = np.polynomial.legendre.leggauss((arms + 1) // 2)
    return np.array([(nodes + 1) / 2, weights / 2])


@kernel
def _add_pulls(
    pulls: Floats,
    first: int,
    standing: tuple[Floats, Floats, Floats],
    scores: Floats,
    chances: Floats,
    tie: float,
    quadrature: Floats,
    most_products: int,
) -> int:
    """Work down the levels for a while, from the trial `first` on. Gives the trial to go on with.

    `standing` keeps that trial's place: each arm's chance of resting in each state, the same by
    number of pulls made, and the best score at which it can rest.
    """
    resting, after, tops = standing
    (arms, block), products = after.shape, 0
    # By number of pulls made, the chance of resting before this level, and of a pull at it.
    before, playing, work = np.empty((arms, block)), np.empty((arms, block)), np.empty((2, block))
    for trial in range(first, len(pulls)):
        if not pulls[trial].any():
            resting[:], after[:] = 0.0, 0.0
            for arm in range(arms):
                resting[arm, 0], after[arm, 0], tops[arm] = 1.0, 1.0, scores[trial, arm, 0]
        while pulls[trial].sum() < block * (1 - 1e-14) and tops.max() > -np.inf:
            if products > most_products:
                return trial
            level = tops.max() - tie
            turns = 0
            for arm in range(arms):
                for made in range(block):
                    before[arm, made], playing[arm, made] = after[arm, made], 0.0
                if tops[arm] >= level:
                    turns += 1
                    row = scores[trial, arm], chances[trial, arm]
                    tops[arm] = _play_down(resting[arm], playing[arm], after[arm], row, level)
            for arm in range(arms):
                if playing[arm].any():
                    for node in range(quadrature.shape[1] if turns > 1 else 1):
                        inside = _inside_block(
                            arm, playing, before, after, quadrature[0, node], work
                        )
                        pulls[trial, arm] += inside * (quadrature[1, node] if turns > 1 else 1.0)
                        products += arms * block * block // 2
    return len(pulls)


@kernel
def _play_down(
    resting: Floats, playing: Floats, after: Floats, row: tuple[Floats, Floats], level: float
) -> float:
    """Play one arm until its score is below `level`. Gives the best score at which it can rest."""
    (scores, chances), top, state = row, -np.inf, 0
    for made in range(playing.size):
        after[made] = 0.0
        for _ in range(made + 1):
            mass = resting[state]
            if mass > 0 and scores[state] >= level:
                playing[made] += mass
                resting[state] = 0.0
                if made + 1 < playing.size:
                    resting[state + made + 1] += mass * (1 - chances[state])
                    resting[state + made + 2] += mass * chances[state]
            elif mass > 0:
                after[made] += mass
                top = max(top, scores[state])
            state += 1
    return top


@kernel
def _inside_block(
    arm: int, playing: Floats, before: Floats, after: Floats, turn: float, work: Floats
) -> float:
    """The arm's expected pulls at this level that fall inside the block.

    Each other arm tied with it has had its turn with the chance `turn`.
    """
    # Unsigned places spare the test for a negative one, which keeps a loop from being vectorised.
    block, least, row = work.shape[1], 0, 0
    for made in range(block):
        work[0, made] = playing[arm, made]
    for other in range(before.shape[0]):
        if other == arm:
            continue
        while least < block and work[row, least] == 0:
            least += 1
        if least == block:
            return 0.0
        for position in range(block):
            work[1 - row, position] = 0.0
        for made in range(block - least):
            chance = before[other, made] + turn * (after[other, made] - before[other, made])
            if chance != 0:
                for position in range(least, block - made):
                    work[1 - row, np.uint64(position + made)] += (
                        chance * work[row, np.uint64(position)]
                    )
        row = 1 - row
    return float(work[row].sum())
