"""What tells a job from the others in a list, and finds it again."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Text, cast, func, or_, select
from sqlalchemy.orm import Session

from store import uses
from store.tables import File, Job

# What the page's list calls these kinds of instrument, which is what people search for.
_SHOWN_AS = {
    "abel": "abel projection",
    "chain": "several steps",
    "channels": "channel by channel",
    "convolution": "blur",
    "fourier": "mri",
    "identity": "noise alone",
    "mask": "missing samples",
    "tomography": "ct",
}


@dataclass(frozen=True)
class JobFilter:
    """What is left empty matches every job."""

    search: str = ""
    status: str | None = None
    kind: str | None = None
    model: str = ""
    schedule: str = ""
    source: str = ""
    warned: bool | None = None
    since: float | None = None
    until: float | None = None
    ignored_codes: frozenset[str] = frozenset()
    """Warnings that do not count for `warned`."""

    def conditions(self) -> list[ColumnElement[bool]]:
        words = self.search.replace("\0", " ").casefold().split()
        found = [_has_word(word) for word in words]
        for name in ("status", "kind", "schedule", "source"):
            if wanted := getattr(self, name):
                found.append(getattr(Job, name) == wanted)
        if self.source:  # A rerun has a source too.
            found.append(Job.kind == "regions")
        if self.model:
            # Not LIKE, which ignores case in SQLite.
            prefix = func.substr(Job.model + "@", 1, len(self.model) + 1)
            found.append(prefix == f"{self.model}@")
        if self.warned is not None:
            # In the text, as the databases share no way to look into each item of a JSON list.
            ignored = "|".join(sorted(self.ignored_codes))
            counts = cast(Job.warnings, Text).regexp_match(f'"code": ?"(?!(?:{ignored})")')
            found.append(counts if self.warned else ~counts)
        if self.since is not None:
            found.append(Job.created_at >= self.since)
        if self.until is not None:
            found.append(Job.created_at < self.until)
        return found


def _has_word(word: str) -> ColumnElement[bool]:
    kinds = [kind for kind, shown in _SHOWN_AS.items() if word in shown]
    of_kind = [(Job.instrument + " (").startswith(f"{kind} (") for kind in kinds]
    return or_(Job.keywords.contains(word, autoescape=True), *of_kind)


def label(session: Session, job: Job) -> None:
    """From its request. A saved instrument's or a dataset's name is set by whoever resolved it."""
    request = job.request
    given = request.get("measurement", request.get("truth"))
    job.input = job.input or _name_of(session, given) or _data_of(session, request.get("dataset"))
    job.instrument = job.instrument or _instrument_of(session, request.get("operator"), given)
    job.model = request.get("model", "")
    # Folded here, since SQLite knows the case of ASCII alone.
    words = [job.id, job.schedule or "", job.input, job.instrument, job.model]
    job.keywords = " ".join(words).casefold()


def _name_of(session: Session, array: Any) -> str:
    if not (isinstance(array, dict) and "file" in array):
        return ""
    return session.scalar(select(File.name).where(File.id == array["file"])) or ""


def _data_of(session: Session, dataset: Any) -> str:
    if not isinstance(dataset, dict):
        return ""
    if scenes := dataset.get("synthetic"):
        return f"made-up scenes ({scenes})"
    first, *others = dataset.get("measurements") or dataset.get("truths") or [None]
    name = _name_of(session, first)
    return f"{name} and {len(others)} more" if name and others else name


def _instrument_of(session: Session, operator: Any, measurement: Any) -> str:
    """Its kind, with the first file that describes it."""
    if isinstance(operator, list):
        operator = operator[0]
    if not isinstance(operator, dict):
        return ""
    own = sorted(uses.files_in(operator) - uses.files_in(measurement))
    name = _name_of(session, {"file": own[0][1]}) if own else ""
    return f"{operator['kind']} ({name})" if name else str(operator["kind"])
