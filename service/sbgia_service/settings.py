"""The service's settings, read from SBGIA_* environment variables."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from redis.connection import parse_url

from sbgia.errors import InputError, Problem


class Settings(BaseSettings):
    """Each field is explained in docs/operations.md."""

    model_config = SettingsConfigDict(
        env_prefix="SBGIA_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    redis_url: str | None = Field(default=None, repr=False)
    api_keys: SecretStr | None = None
    allow_anonymous: bool = False
    published_at: str | None = None
    root_path: str = ""
    keep_alive_seconds: int = Field(default=5, ge=1, le=86400)
    data_dir: Path = Field(default_factory=lambda: Path.home() / ".local/share/sbgia")
    concurrency: int = Field(default=2, ge=1, le=256)
    time_limit_seconds: float = Field(default=3600, gt=0)
    lease_seconds: float = Field(default=10, ge=1, le=3600)
    cache_seconds: float = Field(default=7 * 86400, ge=1, le=1e9)
    cache_bytes: int = Field(default=256 * 2**20, ge=2**20)
    max_body_bytes: int = Field(default=32 * 2**20, ge=1024)
    max_queued_parts: int = Field(default=20_000, ge=1)
    max_queued_bytes: int = Field(default=512 * 2**20, ge=2**20)
    max_jobs_per_part: int = Field(default=2000, ge=1)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    warm_up: bool = True

    @property
    def keys(self) -> list[str]:
        return _split_keys(self.api_keys) if self.api_keys else []

    @property
    def secrets(self) -> list[str]:
        """What must never reach a log."""
        if not self.redis_url:
            return self.keys
        password = parse_url(self.redis_url).get("password")  # type: ignore[no-untyped-call]
        return [*self.keys, self.redis_url, password] if password else self.keys

    @field_validator("api_keys")
    @classmethod
    def _check_api_keys(cls, given: SecretStr | None) -> SecretStr | None:
        # A list that holds no key must not pass for a wish to have none.
        keys = (_split_keys(given) or [""]) if given else []
        if not all(re.fullmatch("[!-~]+", key) for key in keys):
            raise ValueError("expected keys of visible ASCII characters, separated by commas")
        return given

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        # The message leaves the URL out, since it may hold a password.
        refusal = ValueError("expected redis://HOST:PORT/DB or rediss://HOST:PORT/DB")
        try:
            parts = parse_url(url)  # type: ignore[no-untyped-call]
        except ValueError:
            raise refusal from None
        if "host" not in parts:
            raise refusal
        return url


def load_settings() -> Settings:
    """Read the environment. Raises InputError naming each bad variable."""
    try:
        return Settings()
    except ValidationError as error:
        problems = [_problem(str(item["loc"][0]), item["msg"]) for item in error.errors()]
        raise InputError(problems) from None


def bad_setting(name: str, detail: str) -> InputError:
    return InputError([_problem(name, detail)])


def _split_keys(given: SecretStr) -> list[str]:
    return [key.strip() for key in given.get_secret_value().split(",") if key.strip()]


def _problem(name: str, detail: str) -> Problem:
    return Problem("", f"SBGIA_{name.upper()}: {detail.removeprefix('Value error, ')}")
