"""Connections to Redis, and what their failures mean."""

from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

TIMEOUT_SECONDS = 1.0


def connect(url: str) -> Any:
    """A client that gives up quickly. It is untyped, as redis-py's types mix in its async API."""
    return redis.Redis.from_url(
        url,
        decode_responses=True,
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 0),
        max_connections=1000,
    )


def explain(error: BaseException) -> str:
    """What went wrong, in words that a caller may see."""
    return f"Redis is unavailable ({type(error).__name__})."
