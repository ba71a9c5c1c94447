"""Which array of a file, or which part of one, a `select` means."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from store.errors import NotFoundError
from store.formats.packing import Record

# Beside the data, files carry small arrays: thumbnails, angles, settings.
_DOMINANCE = 10
_MAX_LISTED = 30
_UNIT = re.compile(r"(.*?)\s*[\[(]([^\[(]*)[\])]")


@dataclass(frozen=True)
class Selection:
    record: Record
    column: int | None = None
    member: int | None = None
    columns: tuple[int, ...] | None = None
    """Several, as a stack of signals. Empty: all but the table's axis."""


def size(record: Record) -> int:
    return int(math.prod(record["shape"]))


def largest(records: Sequence[Record]) -> Record:
    """Unless the file has a main array. Of a signal and its axis, the signal."""
    return max(records, key=lambda r: ("preferred" in r, size(r), "positions" in r))


def name_and_unit(heading: str) -> tuple[str, str]:
    """The parts of a heading such as "time [s]"."""
    found = _UNIT.fullmatch(heading)
    return (found[1], found[2]) if found else (heading, "")


def select_array(records: Sequence[Record], select: str | None, label: str) -> Selection:
    if not select:
        main = largest(records)
        rivals = [r for r in records if r is not main and size(r) * _DOMINANCE > size(main)]
        if "preferred" not in main and any(size(r) > 1 or size(main) == 1 for r in rivals):
            raise NotFoundError(
                "select_needed",
                f'{label} holds several arrays. "select" one of {_choices(records)}.',
            )
        return Selection(main)
    found = _arrays(records, select) or _parts(records, select) or _columns(records, select)
    if len(found) == 1:
        return found[0]
    if found:
        raise NotFoundError(
            "select_needed",
            f"{select!r} fits several arrays or columns of {label}. Give the full name, or a "
            f"column's number from 0. It has {_choices([match.record for match in found])}.",
        )
    raise NotFoundError(
        "unknown_array", f"{label} has no array {select!r}. It has {_choices(records)}."
    )


def _arrays(records: Sequence[Record], select: str) -> list[Selection]:
    # A table's own name gives way to a column's: "data" and "0" are likely headings too.
    if len(records) == 1 and select in records[0].get("columns", ()):
        return []
    for wanted in (select, select.strip("/")):
        found = [r for r in records if wanted == r["name"] or wanted in r.get("aliases", ())]
        if found:
            return list(map(Selection, found))
    return []


def _parts(records: Sequence[Record], select: str) -> list[Selection]:
    """Columns of tables and members of stacks, as `part` or `array/part`."""
    found = []
    for record in records:
        part = select.removeprefix(f"{record['name']}/")
        found += [Selection(record, column=i) for i in _matches(record.get("columns", []), part)]
        found += [Selection(record, member=i) for i in _matches(record.get("members", []), part)]
    if found:
        return found
    wanted = select.strip("/").casefold()
    return [
        Selection(record)
        for record in records
        if wanted in map(str.casefold, [record["name"], *record.get("aliases", ())])
    ]


def _columns(records: Sequence[Record], select: str) -> list[Selection]:
    """Several columns of one table: `a,b`, a range `1-4` of numbers or names, or `*`."""
    found = []
    for record in (record for record in records if len(record["shape"]) == 2):
        names, part = record.get("columns", []), select.removeprefix(f"{record['name']}/")
        if names and part == "*":
            found.append(Selection(record, columns=()))
        wanted = next(csv.reader([" ".join(part.splitlines())], skipinitialspace=True), [])
        spans = [_span(names, one) for one in wanted]
        if spans and all(spans):
            found.append(Selection(record, columns=tuple(dict.fromkeys(chain(*spans)))))
    return found


def _span(names: list[str], wanted: str) -> list[int]:
    """Empty unless it names exactly one column, or both ends of a range."""
    if whole := _matches(names, wanted):
        return whole if len(whole) == 1 else []
    ends = [_matches(names, end.strip()) for end in wanted.split("-")]
    is_range = len(ends) == 2 and all(len(end) == 1 for end in ends)
    return list(range(ends[0][0], ends[1][0] + 1)) if is_range else []


def _matches(names: list[str], wanted: str) -> list[int]:
    def loosely(name: str) -> str:
        return name_and_unit(name.strip())[0].removesuffix(".npy").casefold()

    if exact := [index for index, name in enumerate(names) if name == wanted]:
        return exact
    loose = [index for index, name in enumerate(names) if name and loosely(name) == loosely(wanted)]
    numbered = [index for index in range(len(names)) if str(index) == wanted]
    return (loose if not name_and_unit(wanted)[1] else []) or numbered


def _choices(records: Sequence[Record]) -> str:
    def described(record: Record) -> str:
        shape = "x".join(map(str, record["shape"])) or "1"
        columns = [name or str(i) for i, name in enumerate(record.get("columns", [])[:_MAX_LISTED])]
        named = f"; columns {', '.join(map(repr, columns))}" if columns else ""
        return f"{record['name']!r} ({shape}{named})"

    distinct = list({id(record): record for record in records}.values())
    listed = sorted(distinct, key=size, reverse=True)[:_MAX_LISTED]
    more = f" and {len(distinct) - len(listed)} more" if len(distinct) > len(listed) else ""
    return ", ".join(map(described, listed)) + more
