"""Pilot paths, which serve only to fit and never to bound."""

import numpy as np

from sbgia.compiled import Floats
from sbgia.methods.bracket.cost import pilot_size
from sbgia.methods.bracket.successors import listed_successors
from sbgia.methods.bracket.tail import Tail
from sbgia.monitor import Monitor
from sbgia.sampling.lattice import LARGEST_GROUP
from sbgia.sampling.streams import Stream


def pilot_states(
    tail: Tail, horizon: int, paths: int, stream: Stream, monitor: Monitor
) -> list[Floats]:
    """A batch for each time before the horizon. At some times every other path is dropped."""
    history = [tail.arm.starts(paths)]
    move = _explore if tail.lists_surprises else _step
    for time in range(horizon - 1):
        monitor.check()
        states = move(tail, history[-1], time, stream)
        if states.shape[1] >= 2 * pilot_size(paths, tail.arm.discount ** (time + 1)):
            states = np.ascontiguousarray(states[:, ::2])
        history.append(states)
    return history


def fair_paths(tail: Tail, paths: int) -> int:
    """How many of the paths, from the first, move by the model's own chances."""
    return paths // 2 if tail.leaps_up or tail.lists_surprises else paths


def _step(tail: Tail, states: Floats, time: int, stream: Stream) -> Floats:
    """Where only a rare leap passes the charge, half of the paths are given early luck."""
    model, paths = tail.arm.model, states.shape[1]
    fair = fair_paths(tail, paths)
    # Part of a lattice may cover only part of the range, so lattices must fit whole.
    moves = stream.child("pilot", group=min(1 << (fair.bit_length() - 1), LARGEST_GROUP))
    uniforms = moves.uniforms(1, model.draws(), paths, time)[0]
    if (lucky := uniforms[0, fair:]).size:
        lucky[:] = np.minimum(1 - (1 - lucky) ** (1 + 4 / (2 + time)), 1 - 2.0**-53)
    return np.asarray(model.step(states.copy(), time, uniforms), float)


def _explore(tail: Tail, states: Floats, time: int, stream: Stream) -> Floats:
    """Half of the paths favour rare branches, so that the fit learns where those lead."""
    ways, fair = listed_successors(tail, states, time), fair_paths(tail, states.shape[1])
    evened = ways.chances[fair:] ** 0.25
    chances = np.vstack([ways.chances[:fair], evened / evened.sum(axis=1, keepdims=True)])
    chosen = ways._replace(chances=chances).choose(stream.child("explore", time))
    return ways.states.take(chosen, axis=1)
