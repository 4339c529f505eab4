"""One HTTP exchange, repeated with back-off until it succeeds or time is up."""

import json
import math
import random
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from sbgia.version import __version__
from sbgia_service.client.errors import DeadlineError, RefusedError, UnavailableError
from sbgia_service.client.network import open_transport, proxy_for, web_url

Answer = TypeVar("Answer", bound=BaseModel)

_PASSING_STATUSES = {408, 429, 502, 503, 504}
_CUT_OFF = httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError
_RETRIES = 4
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
_LONGEST_SILENCE = 15.0
# A POST that is cut off later than this was probably being worked on.
_QUICK_FAILURE = 5.0
# A socket's timeout overflows at 24 days on some systems.
_ENDLESS = 1e6


class Deadline:
    """The time by which a whole call, with its retries and polls, must end."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = seconds
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    def remaining(self) -> float:
        """Seconds left, always positive: raises once there are none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise DeadlineError(f"no result within {self._seconds:g} s")
        return left

    def limits(self, silence: float) -> dict[str, Any]:
        """httpx's extensions for one try, in which no step outlasts `silence` or the deadline."""
        timeouts: dict[str, float | None] = {}

        # httpx times each step apart, so a slow upload must shorten the wait for the answer.
        def renew(*_: object) -> None:
            left = max(min(self._end - time.monotonic(), silence), 1e-3)
            timeouts.update(
                dict.fromkeys(["pool", "write", "read"], None if left > _ENDLESS else left)
            )
            timeouts["connect"] = min(left, _LONGEST_SILENCE)

        self.remaining()
        renew()
        return {"timeout": timeouts, "trace": renew}

    def pause(self, seconds: float, cause: UnavailableError) -> None:
        """Wait before a retry, unless the retry would come too late."""
        if seconds >= self._end - time.monotonic():
            raise DeadlineError(f"no result within {self._seconds:g} s", cause.problem) from cause
        time.sleep(seconds)


class Connection:
    """Every route is safe to repeat, as a result depends on its request alone.

    But a POST is planned before it is answered, and sending it again would only double that work.
    """

    def __init__(self, url: str, api_key: str | None, transport: httpx.BaseTransport | None):
        if not (base_url := web_url(url, ("http", "https"))):
            raise ValueError("the service's URL must look like http://HOST:PORT or https://HOST")
        headers = _headers(api_key)
        self._address = f"{base_url.scheme}://{base_url.netloc.decode()}"  # without any password
        self._address += base_url.path.rstrip("/")
        if transport is None:
            proxy = proxy_for(base_url)
            transport = open_transport(base_url, proxy)
            self._address += f" (through the proxy in {proxy.setting})" if proxy else ""
        self._http = httpx.Client(base_url=base_url, headers=headers, transport=transport)

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        method: str,
        path: str,
        deadline: Deadline,
        *,
        body: Mapping[str, Any] | None = None,
        prefer: str | None = None,
        retries: int = _RETRIES,
    ) -> dict[str, Any]:
        # httpx would raise on NaN, where the service's refusal names the field.
        content = None if body is None else json.dumps(body)
        headers = {"Prefer": prefer} if prefer else {}
        response = self._exchange(method, path, deadline, content, headers, retries)
        if not (document := _json_object(response)):
            raise self.unexpected_answer()
        return document

    def text(self, path: str, deadline: Deadline) -> str:
        return self._exchange("GET", path, deadline, None, {}, _RETRIES).text

    def typed(self, kind: type[Answer], document: dict[str, Any]) -> Answer:
        try:
            return kind.model_validate(document)
        except ValidationError as error:
            raise self.unexpected_answer() from error

    def _exchange(
        self,
        method: str,
        path: str,
        deadline: Deadline,
        content: str | None,
        headers: dict[str, str],
        retries: int,
    ) -> httpx.Response:
        attempt, is_post = 0, method == "POST"
        silence = math.inf if is_post else _LONGEST_SILENCE
        while True:
            started, limits = time.monotonic(), deadline.limits(silence)
            pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.75, 1.25)
            try:
                response = self._http.request(
                    method, path, content=content, headers=headers, extensions=limits
                )
            except httpx.RequestError as error:
                failure = UnavailableError(f"cannot reach the service at {self._address} ({error})")
                is_cut_off = isinstance(error, _CUT_OFF)
                if isinstance(error, httpx.TimeoutException):
                    deadline.remaining()  # raises if it was the deadline that ran out
                    silence *= 2  # so that an answer that is only slow does arrive
            else:
                if response.status_code not in _PASSING_STATUSES:
                    return self._successful(response)
                failure = self._unavailable(response)
                pause = max(pause, _retry_after(response))
                is_cut_off = response.status_code == httpx.codes.GATEWAY_TIMEOUT
            if is_post and is_cut_off and (waited := time.monotonic() - started) > _QUICK_FAILURE:
                raise UnavailableError(
                    f"the request was cut off after {waited:.0f} s, and is not sent again, as the "
                    f"service at {self._address} may still be working on it",
                    failure.problem,
                ) from failure
            if attempt == retries:
                raise failure
            deadline.pause(pause, failure)
            attempt += 1

    def unexpected_answer(self) -> UnavailableError:
        return UnavailableError(f"{self._address} does not answer as an sbgia service does")

    def _successful(self, response: httpx.Response) -> httpx.Response:
        if response.status_code == httpx.codes.PROXY_AUTHENTICATION_REQUIRED:
            raise RefusedError(f"cannot reach the service at {self._address}", _problem(response))
        if response.is_client_error:
            raise RefusedError("the service refused the request", _problem(response))
        if not response.is_success:
            raise self._unavailable(response)
        return response

    def _unavailable(self, response: httpx.Response) -> UnavailableError:
        summary = f"the service at {self._address} answered {response.status_code}"
        return UnavailableError(summary, _problem(response))


def _headers(api_key: str | None) -> dict[str, str]:
    headers = {"User-Agent": f"sbgia/{__version__}", "Content-Type": "application/json"}
    if key := (api_key or "").strip():
        # httpx's own complaint would quote the key.
        if not (key.isascii() and key.isprintable()):
            raise ValueError("the API key must be printable ASCII")
        headers["Authorization"] = f"Bearer {key}"
    return headers


def _json_object(response: httpx.Response) -> dict[str, Any]:
    try:
        document = response.json()
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _problem(response: httpx.Response) -> dict[str, Any]:
    """The service's explanation; a proxy's error page gives only its status line."""
    problem = {"title": response.reason_phrase} | _json_object(response)
    return problem | {"status": response.status_code}


def _retry_after(response: httpx.Response) -> float:
    header = response.headers.get("Retry-After", "")
    try:
        return int(header) if header.isdecimal() else _seconds_until(header)
    except ValueError:
        return 0.0


def _seconds_until(http_date: str) -> float:
    return parsedate_to_datetime(http_date).timestamp() - time.time()
