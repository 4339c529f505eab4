"""A table of indices, as a job of one part."""

from typing import Any

from sbgia.indices.table import parse_table_request, plan_table, solve_table
from sbgia_service.jobs.kinds import Kind, Part, Pause, Plan

_BYTES_PER_STATE = 21


def _plan(request: Any, _: Pause) -> Plan:
    plan = plan_table(parse_table_request(request))
    size = _BYTES_PER_STATE * plan.posterior.table_size(plan.problem["observations"])
    part = Part(TABLE.name, plan.problem, plan.seconds, exact=True, solution_bytes=size)
    return Plan([part], lambda solutions: plan.present(solutions[0]))


TABLE: Kind = Kind("table", _plan, solve_table)
