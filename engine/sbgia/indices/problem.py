"""How a belief travels inside a problem, to a cache key or to another process."""

from typing import Any

from sbgia.errors import InputError
from sbgia.models.base import Model
from sbgia.models.base.forms import form_of
from sbgia.validation import PLANNED, Json


def rounded(data: Any, digits: int = 12) -> Any:
    """JSON with its floats cut short, so that two routes to one posterior meet."""
    if isinstance(data, float):
        return float(f"{data:.{digits}g}") + 0.0
    if isinstance(data, dict):
        return {key: rounded(value, digits) for key, value in data.items()}
    return [rounded(value, digits) for value in data] if isinstance(data, list) else data


def write_state(model: Model) -> Json:
    """A canonical state, as `read_state` reads it."""
    return rounded(model.model_dump(mode="json", context=PLANNED))


def read_state(problem: Json, model: type[Model]) -> Model:
    """The state of a problem, which another process may have planned."""
    require_same_version(problem, model)
    # Not strict, since JSON has made tuples into lists.
    return form_of(model, problem["state"]).model_validate(
        problem["state"], strict=False, context=PLANNED
    )


def require_same_version(problem: Json, model: type[Model]) -> None:
    """Another version's solution must not be cached under this problem's key."""
    if problem["model_version"] != model.version:
        raise InputError.at("/model", "the API and its worker have different versions of it")
