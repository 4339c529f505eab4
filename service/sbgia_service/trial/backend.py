"""Where a trial's probabilities come from. A request holds a design and summaries, no patient."""

import json
from functools import lru_cache
from typing import Protocol

import sbgia
from sbgia.trials.allocation.result import Allocation
from sbgia.validation import Json
from sbgia_service.trial.own_model import model_of


class Service(Protocol):
    """What a live trial needs of a `Client`."""

    def allocation(self, design: Json, /) -> Allocation: ...


def ask(service: Service | None, design: Json, data: Json, cluster: str | None) -> Allocation:
    """The allocation for a patient at that site, given each arm's data."""
    arms = [arm | data[arm["name"]] for arm in design["arms"]]
    request = design | {"arms": arms, "cluster": cluster}
    if service is None:
        return _in_process(model_of(design), json.dumps(request))
    return service.allocation(request)


@lru_cache(256)
def _in_process(model: type, request: str) -> Allocation:
    """A block asks the same for each of its patients."""
    return sbgia.allocate(json.loads(request) | {"model": model})
