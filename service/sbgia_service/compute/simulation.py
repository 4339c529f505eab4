"""A design's operating characteristics, as a job of one part for each chunk of trials."""

from itertools import islice
from typing import Any

from sbgia.trials.simulation.chunk import solve_chunk
from sbgia.trials.simulation.plan import plan_simulation
from sbgia_service.compute.fit import fit_parts
from sbgia_service.jobs.kinds import Kind, Part, Pause, Plan, Shared

# A chunk's solution holds some means for each arm, and histograms of test statistics.
_BYTES_PER_ARM, _BYTES_PER_BIN, _MOST_BINS = 500, 11, 10_000


def _plan(request: Any, pause: Pause) -> Plan:
    plan = plan_simulation(request, pause)
    arms, designs, parts = len(plan.trial.arms), dict[int, Shared](), []
    first = fit_parts(plan.fit)
    for chunk in plan.chunks:
        pause()
        design = designs.setdefault(chunk.rule, Shared(chunk.design))
        histograms = arms if chunk.scenario == "main" else 1
        bins = 1 / (1 / len(chunk.trials) + 1 / _MOST_BINS)  # Trials come to share bins.
        size = histograms * int(_BYTES_PER_ARM + _BYTES_PER_BIN * bins)
        part = Part(
            SIMULATION.name, chunk.own_fields, chunk.seconds, shared=design, solution_bytes=size
        )
        parts.append(part.needing(first[-1:] if plan.policies[chunk.rule].fit else []))
    return Plan(first + parts, lambda solutions: plan.present(islice(solutions, len(first), None)))


# Even a small one stays out of the short lane, where it would delay allocations.
SIMULATION: Kind = Kind("simulation", _plan, solve_chunk, short_seconds=0.0)
