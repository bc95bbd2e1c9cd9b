"""Structured logs: one line an event, as `key=value` pairs or as JSON."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Any

from adapters.settings.config import Log

_logger = logging.getLogger("ies")
_PLAIN = re.compile(r"[\w.:/+,-]+", re.ASCII)


def info(event: str, **fields: Any) -> None:
    _logger.info(event, extra={"fields": fields})


def warning(event: str, **fields: Any) -> None:
    _logger.warning(event, extra={"fields": fields})


def error(event: str, **fields: Any) -> None:
    _logger.error(event, extra={"fields": fields})


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "at": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
            "traceback": record.exc_info and self.formatException(record.exc_info),
        }
        given = {
            key: value.isoformat() if isinstance(value, datetime) else value
            for key, value in fields.items()
            if value is not None and value != ""
        }
        if self._as_json:
            return json.dumps(given, default=str)
        return " ".join(f"{key}={_quoted(str(value))}" for key, value in given.items())


def _quoted(text: str) -> str:
    """Text from outside can neither break a line nor forge a field."""
    return text if _PLAIN.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())


def configure(settings: Log) -> None:
    """Send the process's log to stderr. Libraries are heard from warnings up."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(settings.format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(settings.level.upper())
