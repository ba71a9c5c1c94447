"""What became of each file, and the table that lists it for a folder."""

import csv
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bpinn.cli.documents import Json
from bpinn.cli.terminal import level
from bpinn.client.job import CalibratedValue, Remark

TABLE_NAME = "summary.csv"
_COLUMNS = ["input", "folder", "status", "job", "code", "error", "warnings"]
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


@dataclass
class Outcome:
    """What --json prints for each file. No field ever changes its type."""

    input: str
    folder: str
    status: str = "canceled"
    job: str = ""
    code: str = ""
    error: str = ""
    error_code: str = ""
    """The job's, where `code` is "failed"."""
    files: list[str] = field(default_factory=list)
    summary: Json = field(default_factory=dict)
    warnings: list[Remark] = field(default_factory=list)
    skipped: bool = False
    """Its results were there already."""
    fit: str = ""
    calibration: list[CalibratedValue] = field(default_factory=list)

    def succeed(self, job: Mapping[str, Any]) -> None:
        self.status, self.job = "succeeded", job["id"]
        self.summary, self.warnings = job["summary"], job["warnings"]
        # An earlier release, or a result that it saved, has neither.
        self.fit, self.calibration = job.get("fit", ""), job.get("calibration", [])

    def fail(self, error: Exception) -> None:
        self.status, self.code = "failed", getattr(error, "code", "local_error")
        self.error_code = getattr(error, "error_code", "")
        self.error = str(error).removeprefix(f"{Path(self.input).name}: ")


class SummaryTable:
    """A row for each file. Those of earlier runs stay as long as their results do."""

    def __init__(self, output: Path) -> None:
        self.path = output / TABLE_NAME
        self._rows: dict[str, dict[str, str]] = {}
        if not self.path.exists():
            return
        text = self.path.read_text(encoding="utf-8-sig", errors="replace")
        earlier = csv.DictReader(io.StringIO(text), restval="")
        if text and list(earlier.fieldnames or ())[: len(_COLUMNS)] != _COLUMNS:
            raise FileExistsError(
                f"{self.path} is not a table that bpinn saved. Move it, or use another folder."
            )
        for row in earlier:
            names = (row["folder"], row["folder"].removeprefix("'"))
            if row["status"] == "succeeded" and any((output / name).is_dir() for name in names):
                self._rows[row["folder"]] = {key: row[key] for key in earlier.fieldnames or ()}

    def update(self, outcomes: Iterable[Outcome]) -> None:
        """Raises OSError while a spreadsheet has the file locked, and catches up the next time."""
        rows = (_row(outcome) for outcome in outcomes if outcome.status != "canceled")
        self._rows |= {row["folder"]: row for row in rows}
        columns = dict.fromkeys([*_COLUMNS, *(key for row in self._rows.values() for key in row)])
        content = io.StringIO()
        # Quoted throughout, since some spreadsheets split cells at semicolons or tabs.
        writer = csv.DictWriter(content, columns, quoting=csv.QUOTE_ALL, lineterminator="\n")
        content.write(",".join(map(_heading, columns)) + "\n")
        writer.writerows(self._rows.values())
        # Without the mark, Excel reads UTF-8 as a legacy code page.
        encoding = "utf-8" if content.getvalue().isascii() else "utf-8-sig"
        draft = self.path.with_name(f".{TABLE_NAME}")
        draft.write_bytes(content.getvalue().encode(encoding, "replace"))
        draft.replace(self.path)


def _row(outcome: Outcome) -> dict[str, str]:
    codes = " ".join(dict.fromkeys(warning["code"] for warning in outcome.warnings))
    own = (outcome.input, Path(outcome.folder).name, outcome.status, outcome.job, outcome.code)
    levels = set(map(level, outcome.warnings))
    highest = next((one for one in ("warning", "note") if one in levels), "")
    cells = outcome.summary | dict(zip(_COLUMNS, (*own, outcome.error, codes), strict=True))
    # After the others, so that a table of an earlier release keeps its columns in place.
    cells |= {"level": highest, "error_code": outcome.error_code, "fit": outcome.fit}
    for one in outcome.calibration:
        name = f"calibrated_{one['name']}"
        cells |= {name: one["estimate"], f"{name}_std": one["std"]}
    return {key: _cell(value) for key, value in cells.items()}


def _heading(name: str) -> str:
    """A plugin names its own parameters."""
    return name if name.isidentifier() else '"{}"'.format(name.replace('"', '""'))


def _cell(value: object) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_SIGNS):
        return f"'{value}"
    return "" if value is None else str(value)
