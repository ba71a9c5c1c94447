"""One cell as a number, in whichever way the table writes numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

Cell = str | float
"""Workbooks hand over numbers as numbers."""

_DASHES = re.compile(r"[-–—_=.:\s]*")
_MISSING = re.compile(
    r"n/?a|n\.a\.|null|none|missing|\?+|<na>|#[a-z/0]+[!?]|#n/a|#nv|#{2,}"
    r"|-?1[.,]#(ind|qnan)0*|-?nan\(\w*\)",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"([+-]?)(∞|1[.,]#inf0*)", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ ])\d{3}(\1\d{3})*(\.\d+)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ ])\d{3}(\1\d{3})*(,\d+)?"),
}
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SMALL_WHOLE = re.compile(r"[+-]?[1-9]\d{0,2}")


def tidy(cell: str) -> str:
    """Without the padding, typographic minus and wide digits of word processors."""
    if not cell.isascii():
        wide = (unicodedata.normalize("NFKC", c) if c >= "\uff00" else c for c in cell)
        cell = re.sub(r"[\u00a0\u2009\u202f]", " ", "".join(wide))
        cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", re.sub("[−–](?=[\\d.,])", "-", cell))
    return cell.strip()


def is_empty(cell: Cell) -> bool:
    return isinstance(cell, str) and _DASHES.fullmatch(tidy(cell)) is not None


def is_number(cell: Cell) -> bool:
    """Whether it is one under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def number(cell: Cell, mark: str) -> float | None:
    """The value under this decimal mark. NaN stands for "n/a" and its like, None for text."""
    if not isinstance(cell, str):
        return cell
    cell = tidy(cell)
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if _PLAIN.fullmatch(cell) and ("," if mark == "." else ".") not in cell:
        # Fortran writes exponents with D.
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    if cell.lower().lstrip("+-") in ("nan", "inf", "infinity") and cell[1] not in "+-":
        return float(cell)
    if infinite := _INFINITE.fullmatch(cell):
        return float(f"{infinite[1]}inf")
    return math.nan if _MISSING.fullmatch(cell) else None


def decimal_mark(rows: Iterable[tuple[int, Sequence[Cell]]], separator: str = "") -> str:
    """The mark that the numbers prove. Where only "1,234" and its like occur, none is proven."""
    proof: dict[str, tuple[int, str]] = {}
    either: dict[str, tuple[int, str]] = {}
    with_marks, with_wholes = set(), set()
    for line, cells in rows:
        for column, raw in enumerate(cells):
            cell = tidy(raw) if isinstance(raw, str) else ""
            if found := _EITHER.fullmatch(cell):
                either.setdefault(found[1], (line, cell))
                with_marks.add(column)
            elif _SMALL_WHOLE.fullmatch(cell):
                with_wholes.add(column)
            elif "." in cell or "," in cell:
                marks = [mark for mark in ".," if number(cell, mark) is not None]
                if len(marks) == 1:
                    proof.setdefault(marks[0], (line, cell))
    if len(proof) == 2:
        (line, cell), (other_line, other) = proof.values()
        raise ValueError(
            f"it mixes decimal marks: line {line} has {cell!r}, and line {other_line} has "
            f"{other!r}. Use one throughout"
        )
    if proof or not either:
        return next(iter(proof), ".")
    # 987 above 1.234 is how a column looks with its thousands marked.
    like_thousands = bool(with_marks & with_wholes)
    if either.keys() == {"."} and (separator == "," or not like_thousands):
        return "."
    if either.keys() == {","} and separator == ";" and not like_thousands:
        return ","
    line, cell = either.get(",") or either["."]
    raise ValueError(
        f"{cell!r} in line {line} may be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}, "
        "and no other number tells which. Save it without thousands separators, or with other "
        "than three decimals"
    )
