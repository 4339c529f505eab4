"""Connections to Redis, and what their failures mean."""

import re
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from sbgia_service.settings import parse_redis_url

TIMEOUT_SECONDS = 1.0

# Patterns for "ErrorClass: text", since within a script or a transaction only the text tells the
# cause. The first match counts. Keys are not named: one may hold another caller's job id.
_DENIED = "(?i:no permissions|user executing the script)"
_CAUSES = {
    rf"{_DENIED} to run the '([\w|-]+)' command": r"its user has no permission to run \1",
    rf"{_DENIED}.*\bchannels?\b": "its user has no permission for a channel",
    rf"{_DENIED}.*\bkeys?\b": "its user has no permission for a key; allow ~sbgia:* and ~sbgia.*",
    _DENIED: "its user has no permission for a command",
    "without any password configured|no password is set": "it has no password, but one was given",
    "^Authentication|WRONGPASS|NOAUTH": "the user name or password is wrong or missing",
    r"^OutOfMemory|\bOOM\b": "it is out of memory",
    "^ReadOnly|READONLY|read.only replica|^MasterDown|UNBLOCKED force": "it is a read-only replica",
    "MISCONF": "it cannot persist to disk, and so refuses writes",
    "NOREPLICAS": "it has too few replicas, and so refuses writes",
    "^BusyLoading": "it is still loading its data",
    r"\bBUSY\b": "it is busy with a script",
    "max number of clients": "it has too many clients",
    "DB index is out of range": "it has no database of that number",
    "verify failed.*mismatch": "its TLS certificate is for another host name",
    "verify failed.*expired": "its TLS certificate has expired",
    "verify failed": "its TLS certificate is not trusted",
    r"alert (\w+ )?(certificate|unknown ca)": "it wants a TLS client certificate that it trusts",
    r"\[(SSL|X509)\b": "TLS failed; check the scheme, the port and the certificate files",
    "^Timeout": "it did not answer in time",
    "Connection refused": "it refused the connection",
    "^gaierror": "its host name was not found",
    "unreachable|No route to host": "its host cannot be reached",
    "closed by server|reset by peer|Broken pipe|^SSL(EOF|Syscall)": "it closed the connection",
}


def connect(url: str, **overrides: Any) -> Any:
    """A client that gives up quickly. It is untyped, as redis-py's types mix in its async API.

    It connects on first use, and again after a fork. `overrides` win over the URL's options.
    """
    options: dict[str, Any] = {
        "decode_responses": True,
        "socket_timeout": TIMEOUT_SECONDS,
        "socket_connect_timeout": TIMEOUT_SECONDS,
        "retry": Retry(NoBackoff(), 0),
        "max_connections": 1000,
    }
    return redis.Redis.from_pool(redis.ConnectionPool(**options | parse_redis_url(url) | overrides))


def explain(error: BaseException) -> str:
    """What went wrong, in words that any caller may see: no address, password or data."""
    # redis-py wraps the socket's error, and in a pipeline puts the command's arguments first.
    texts = [
        f"{type(link).__name__}: {str(link).rpartition('caused error: ')[2]}"
        for link in (error, error.__cause__ or error.__context__)
    ]
    for text in texts:
        for pattern, cause in _CAUSES.items():
            if match := re.search(pattern, text):
                return f"Redis is unavailable: {match.expand(cause)}."
    return f"Redis is unavailable ({type(error).__name__})."
