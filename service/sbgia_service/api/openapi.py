"""Adds to the OpenAPI document what FastAPI cannot see: the raw request bodies, and the keys."""

from collections.abc import Sequence

from fastapi import FastAPI

from sbgia_service.api.access import Keys
from sbgia_service.api.endpoints import Endpoint
from sbgia_service.api.problems import documented
from sbgia_service.api.request_schemas import RequestSchemas

DESCRIPTION = """
Gittins indices for adaptive clinical trials.

Each POST starts a job and waits up to 2 s for it. The answer is 200 if the job has ended, and
otherwise 202 with a `Location` to poll. Errors are RFC 9457 problem documents.
"""


def describe_keys(app: FastAPI, keys: Keys) -> None:
    """Mark the paths that need a key, which gives /docs its Authorize button."""
    document = app.openapi()
    for path in filter(keys.guard, document["paths"]):
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for operation in document["paths"][path].values():
            operation["security"] = [{"key": []}]
            operation["responses"]["401"] = documented(401)[401]


def describe_requests(app: FastAPI, posts: Sequence[Endpoint]) -> None:
    """Call this last: it edits the document that FastAPI builds once and keeps."""
    document, schemas = app.openapi(), RequestSchemas(endpoint.request for endpoint in posts)
    for endpoint in posts:
        schema = schemas.body(endpoint.request)
        examples = {name: {"value": request} for name, request in endpoint.examples.items()}
        document["paths"][endpoint.path]["post"]["requestBody"] = {
            "required": True,
            "content": {"application/json": {"schema": schema, "examples": examples}},
        }
    document["components"]["schemas"] |= schemas.components()
