"""GET and DELETE /jobs/{id}."""

import re
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response

from sbgia_service.api.endpoints import Endpoint
from sbgia_service.api.problems import documented
from sbgia_service.api.submission import job_response, job_type
from sbgia_service.api.waiting import PREFER_PARAMETER, WaitingRoom, deadline
from sbgia_service.jobs.pools import Pools
from sbgia_service.jobs.service import JobService, Snapshot

_ID = re.compile("[0-9a-f]{32,40}")
_ID_PARAMETER = {"name": "id", "in": "path", "required": True, "schema": {"type": "string"}}


def add_job_routes(
    app: FastAPI,
    job_service: JobService,
    pools: Pools,
    room: WaitingRoom,
    posts: Sequence[Endpoint],
) -> None:
    results = reduce(or_, [endpoint.result for endpoint in posts])
    shared: dict[str, Any] = {
        "path": "/jobs/{id}",
        "tags": ["Jobs"],
        "response_model": job_type("Any", results, "A job of any kind."),
        "responses": documented(404, 503),
    }

    async def find(request: Request, until: float) -> Snapshot:
        job_id = request.path_params["id"]
        job = await pools.call(job_service.look, job_id) if _ID.fullmatch(job_id) else None
        return _known(job and await room.wait(job, until))

    @app.get(**shared, openapi_extra={"parameters": [_ID_PARAMETER, PREFER_PARAMETER]})
    async def get_job(request: Request) -> Response:
        """A job's status and progress, and at its end the result or the error."""
        return job_response(await find(request, deadline(request, default_seconds=0)))

    @app.delete(**shared, openapi_extra={"parameters": [_ID_PARAMETER]})
    async def cancel_job(request: Request) -> Response:
        """Cancel a job. One that has ended stays as it is, and no other job is affected."""
        job = await find(request, until=0)
        if not job.ended:
            job = _known(await pools.call(job_service.cancel, job.id))
        return job_response(job)


def _known(job: Snapshot | None) -> Snapshot:
    if not job:
        raise HTTPException(404, "There is no job with this id. If it has expired, send it again.")
    return job
