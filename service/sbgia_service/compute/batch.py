"""Many indices as one job. Each item is the very part that `/index` would make of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field, create_model

from sbgia.errors import MOST_PROBLEMS, InputError, Problem
from sbgia.indices.result import IndexBatch
from sbgia.validation import Fields, Json, parse
from sbgia_service.compute.index import INDEX
from sbgia_service.jobs.kinds import Kind, Pause, Plan

MOST_REQUESTS = 10_000
MOST_CPU_HOURS = 24


def batch_request(item: Any) -> type[Fields]:
    """The type of a request that lists `item`s."""
    requests = (list[item], Field(max_length=MOST_REQUESTS))
    return create_model("BatchRequest", __base__=Fields, requests=requests)


# Items are checked one by one, each against its own model.
_Envelope: Any = batch_request(Any)


def _plan(request: Any, pause: Pause) -> Plan:
    plans = _plan_items(parse(_Envelope, request).requests, pause)
    parts = [
        replace(part, pointer=f"/requests/{position}")
        for position, plan in enumerate(plans)
        for part in plan.parts
    ]
    hours = sum({part.key: part.seconds for part in parts}.values()) / 3600
    if hours > MOST_CPU_HOURS:
        raise InputError.at(
            "/requests",
            f"these would take about {hours:,.0f} CPU-hours, and the limit for a batch is "
            f"{MOST_CPU_HOURS}; send fewer at a time, or raise their tolerances",
        )

    def present(solutions: Sequence[Json]) -> IndexBatch:
        results = [plan.present([each]) for plan, each in zip(plans, solutions, strict=True)]
        return IndexBatch.model_validate({"results": results})

    return Plan(parts, present)


def _plan_items(requests: list[Any], pause: Pause) -> list[Plan]:
    plans: list[Plan] = []
    problems: list[Problem] = []
    for position, request in enumerate(requests):
        pause()
        try:
            plans.append(INDEX.plan(request, pause))
        except InputError as error:
            problems += error.under(f"/requests/{position}").problems
            if len(problems) >= MOST_PROBLEMS:
                break
    if problems:
        raise InputError(problems)
    return plans


BATCH = Kind("batch", _plan, at_once_seconds=1.0)
