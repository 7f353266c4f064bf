"""Logs as one JSON object a line. They hold ids and timings, never keys or data."""

import json
import logging
import traceback
from datetime import UTC, datetime
from typing import Any

from mixcore.jobs.settings import Settings

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, Any] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
        }
        if record.name.startswith("mixcore"):
            entry |= {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        if record.exc_info and record.exc_info[0]:
            kind, error, trace = record.exc_info
            # Postgres and pydantic quote the offending values, but only after the first line.
            entry["error"] = f"{kind.__name__}: {error}".splitlines()[0]
            entry["trace"] = [
                f"{frame.filename}:{frame.lineno} {frame.name}"
                for frame in traceback.extract_tb(trace)
            ]
        return json.dumps(entry, default=str)


def configure_logs(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("mixcore").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
