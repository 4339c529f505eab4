"""A field for a positive parameter: a prior as data, or a number that fixes it."""

import math
from typing import TYPE_CHECKING, Annotated, get_args

from pydantic import BeforeValidator, RootModel

from sbgia.errors import InputError
from sbgia.priors.families import (
    Component,
    PointsPrior,
    Prior,
    read_prior,
    require_range,
    weighted_components,
)
from sbgia.priors.mixture import Mixture
from sbgia.validation import Positive, parse

_FIXED = RootModel[Positive]


def _read_positive(data: object) -> object:
    if not isinstance(data, Component | dict | list | tuple):
        try:
            return parse(_FIXED, data).root
        except InputError as error:
            raise ValueError(f"{error.problems[0].detail}, or a prior with a `family`") from None
    prior = read_prior(data)
    require_range(prior, 0, math.inf, "this parameter")
    for pointer, component in weighted_components(prior):
        if isinstance(component, PointsPrior) and not component.support()[0]:
            raise InputError.at(f"{pointer}/values", "must all be above 0")
    Mixture.of(prior)  # refuses a truncation that leaves no mass
    return prior


if TYPE_CHECKING:
    PositiveParameter = float | Prior
else:
    PositiveParameter = Annotated[Positive | get_args(Prior)[0], BeforeValidator(_read_positive)]
