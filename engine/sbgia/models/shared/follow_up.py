"""A time to an event as an outcome: a number, or an object that says whether it is censored."""

from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from sbgia.errors import InputError
from sbgia.validation import Fields, NonNegative, parse


class FollowUp(Fields):
    """How long one patient was followed."""

    time: NonNegative
    event: bool = Field(True, description="False, or 0, if the time is censored.")

    @model_validator(mode="before")
    @classmethod
    def _takes_0_and_1(cls, data: object) -> object:
        if isinstance(data, dict) and data.get("event") in (0, 1):
            return data | {"event": bool(data["event"])}
        return data


def _as_follow_up(outcome: object) -> object:
    if isinstance(outcome, dict | FollowUp):
        return outcome
    try:
        return parse(FollowUp, {"time": outcome})
    except InputError as error:
        raise ValueError(f"{error.problems[0].detail}, or an object with: time, event") from None


TimeToEvent = Annotated[
    FollowUp, BeforeValidator(_as_follow_up, json_schema_input_type=NonNegative | FollowUp)
]
