"""One arm's index, as a job of one part."""

from typing import Any

from sbgia import InputError
from sbgia.indices.plan import IndexPlan, plan_index, solve_index
from sbgia.indices.request import parse_request, requested_model
from sbgia.models.base.calibrated import Calibrated
from sbgia.models.base.forms import WithPrior, form_of
from sbgia.monitor import Monitor
from sbgia_service.jobs.kinds import Kind, Part, Pause, Plan


def index_part(plan: IndexPlan) -> Part:
    return Part(INDEX.name, plan.problem, plan.seconds, not plan.sampled, solve_here=plan.solve)


def has_exact_model(request: Any) -> bool:
    """Such models update in closed form. Others may integrate a posterior just to be planned."""
    try:
        model = requested_model(request)
    except InputError:
        return True  # It is refused as quickly.
    arms = request.get("arms")
    states = [arm.get("state") for arm in arms if type(arm) is dict] if type(arms) is list else []
    kinds = {model, *(form_of(model, state) for state in states)}
    return all(issubclass(kind, Calibrated) and not issubclass(kind, WithPrior) for kind in kinds)


def _plan(request: Any, pause: Pause) -> Plan:
    with Monitor(lambda _: pause()).as_current():  # A posterior may have to be integrated.
        plan = plan_index(parse_request(request))
    return Plan([index_part(plan)], lambda solutions: plan.present(solutions[0]))


INDEX: Kind = Kind("index", _plan, solve_index, is_light=has_exact_model)
