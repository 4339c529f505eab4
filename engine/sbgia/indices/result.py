"""An index as callers see it, in the outcome's own units."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field


class Output(BaseModel):
    """Results ignore unknown fields, so that an older client can read a newer service's."""

    model_config = ConfigDict(frozen=True)


class Interval(Output):
    """Bounds that hold what `covers` names, with the given confidence."""

    lower: float
    upper: float
    confidence: float
    covers: Literal["gittins_index", "truncated_index", "sbgia_limit"]


class Notice(Output):
    """A warning: `code` is for programs, and `detail` for people."""

    code: str
    detail: str


class IndexResult(Output):
    """An index with its interval."""

    index: float
    mean: float = Field(description="The current expected reward.")
    state: dict[str, Any] = Field(description="The belief after the observed data.")
    observed: dict[str, Any] | None = Field(
        None,
        exclude_if=lambda observed: observed is None,
        description="Where `state` cannot hold the posterior, it is the prior and this all data.",
    )
    posterior_weights: list[float] | dict[str, list[float]] | None = Field(
        None,
        exclude_if=lambda weights: weights is None,
        description="Of a prior's components after the data; by parameter, if there are several.",
    )
    interval: Interval | None
    method: dict[str, Any] = Field(description="The method, with every setting as resolved.")
    converged: bool = Field(description="Whether the interval is as narrow as the tolerance asks.")
    warnings: list[Notice]
    diagnostics: dict[str, Any]
    version: str


class IndexBatch(Output):
    """The results of several requests, in their order."""

    results: list[IndexResult]


class IndexTable(Output):
    """The index of every state up to some number of outcomes ahead."""

    columns: list[str]
    rows: list[list[float]]
    max_error: float = Field(description="No index in the table is further from the truth.")
    converged: bool = Field(description="Whether `max_error` is within the tolerance.")
    version: str
