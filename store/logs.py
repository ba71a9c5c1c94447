"""One line on standard error for each event: JSON, or plain text for a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from store.settings import Settings

_OWN_PACKAGES = ("app", "bpinn", "models", "store", "workers")
_FIELDS = (
    *("job", "kind", "attempt", "lost_attempts", "worker", "seconds", "error"),
    *("schedule", "outcome", "method", "path", "status", "key_name"),
)
"""What a call may pass as `extra`. Celery's own extras hold whole messages, and are left out."""


class _Lines(logging.Formatter):
    def __init__(self, process: str, *, as_json: bool) -> None:
        super().__init__()
        self._process = process
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        fields = {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if not self._as_json:
            words = [f"{time.astimezone():%H:%M:%S}", f"{self._process}:", record.getMessage()]
            words += [f"{name}={json.dumps(value)}" for name, value in fields.items()]
            return f"{' '.join(words)}\n{trace}".rstrip()
        line = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "process": self._process,
            "message": record.getMessage(),
        }
        return json.dumps(line | fields | ({"traceback": trace} if trace else {}))


def start_logging(settings: Settings, process: str) -> None:
    style = settings.log_format
    as_json = style == "json" or (style == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(process, as_json=as_json))
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Libraries at debug level would print headers and URLs, with their secrets.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    for package in _OWN_PACKAGES:
        logging.getLogger(package).setLevel(level)
