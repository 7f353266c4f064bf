"""The service's settings, read from MIXCORE_* environment variables."""

import os
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from mixcore.spec.errors import SetupError

MIB = 2**20


def _default_home() -> Path:
    if os.geteuid() == 0:
        return Path("/var/lib/mixcore")
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "mixcore"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="MIXCORE_", env_ignore_empty=True)

    home: Path = Field(default_factory=_default_home)
    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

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
    max_reply_numbers: PositiveInt = 10_000_000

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


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise SetupError(f"MIXCORE_{str(first['loc'][0]).upper()}: {first['msg']}.") from None
