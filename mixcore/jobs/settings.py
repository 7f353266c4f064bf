"""The service's settings, read from MIXCORE_* environment variables."""

import os
import re
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from mixcore.spec.errors import SetupError

MIB = 2**20


def _default_home() -> Path:
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        return Path("/var/lib/mixcore")
    # Unlike `Path.home`, this does not fail for a container's user who has no home.
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share"), "mixcore")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="MIXCORE_", env_ignore_empty=True)

    home: Path = Field(default_factory=_default_home)
    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    path_prefix: str = ""

    lease_seconds: float = Field(default=20, ge=1, le=86_400)
    slice_seconds: PositiveFloat = 2
    max_attempts: PositiveInt = 4
    retention_days: float | None = Field(default=None, gt=0, le=36_500)

    max_body_bytes: PositiveInt = 32 * MIB
    max_dataset_bytes: PositiveInt = 256 * MIB
    max_dataset_rows: PositiveInt = 10_000_000
    max_job_bytes: PositiveInt = 4096 * MIB
    max_job_seconds: float = Field(default=86_400, gt=0, le=1e9)
    max_queued_jobs: PositiveInt = 1000
    max_stored_bytes: PositiveInt | None = None
    max_reply_numbers: PositiveInt = 10_000_000

    @field_validator("path_prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        if not re.fullmatch(r"(/\w[\w.~-]*)*/?", prefix, re.ASCII):
            raise ValueError("write it as /mixcore, in letters, digits and the signs _ . ~ -")
        return prefix.removesuffix("/")

    @property
    def beat_seconds(self) -> float:
        """How often leases are renewed and the sweeper looks round."""
        return min(1.0, self.lease_seconds / 8)

    def required(self, name: Literal["database_url", "broker_url"]) -> str:
        url: str | None = getattr(self, name)
        if url is None:
            raise SetupError(
                f"MIXCORE_{name.upper()} is not set. Set it, or run `mixcore serve`, "
                "which starts servers of its own."
            )
        return url


def drop_variables(prefix: str) -> list[str]:
    """Remove another library's variables, which it would obey over what mixcore tells it."""
    names = sorted(name for name in os.environ if name.startswith(prefix))
    for name in names:
        del os.environ[name]
    return names


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        raise SetupError(f"MIXCORE_{str(first['loc'][0]).upper()}: {message}.") from None
