"""The next patient's probabilities: each arm's index as `/index` has it, and the rule's part."""

from typing import Any

from sbgia.trials.allocation.plan import plan_allocation
from sbgia.trials.allocation.probabilities import solve_probabilities
from sbgia_service.compute.fit import fit_parts
from sbgia_service.compute.index import has_exact_model, index_part
from sbgia_service.jobs.kinds import Kind, Part, Pause, Plan


def _plan(request: Any, pause: Pause) -> Plan:
    plan = plan_allocation(request, pause)
    parts = [index_part(index) for index in plan.indices]
    if plan.rule_problem:
        sampled = plan.trial.rules[0].uses_indices and any(each.sampled for each in plan.indices)
        problem, seconds = plan.rule_problem, plan.rule_seconds
        anchors = [index_part(anchor) for anchor in plan.next_step.anchors]
        fitting = fit_parts(plan.next_step.policy.fit, anchors)
        rule = Part(ALLOCATION.name, problem, seconds, not sampled, solve_here=plan.solve_rule)
        parts += [*fitting, rule.needing(fitting[-1:] or anchors)]
    return Plan(parts, plan.present)


# One thread ends allocations at once, so each may hold up the next only briefly.
ALLOCATION: Kind = Kind(
    "allocation",
    _plan,
    solve_probabilities,
    has_exact_model,
    patient_waits=True,
    at_once_seconds=0.02,
)
