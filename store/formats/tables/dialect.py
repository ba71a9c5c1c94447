"""How a text table separates its cells and marks its decimals."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from store.formats.tables.cells import decimal_mark, is_empty, is_number, tidy

SPACES = " "
# In order of preference. With ", " between them, cells may have decimal commas.
_SEPARATORS = ("\t", ";", "|", ",", ", ", SPACES)
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV\b|#+\s*([,;\t]|$))|%|!|//)")
_SETTING = re.compile(r"[^\d\s+-][^,;\t]*(=|:(\s|[,;]|$))")
_RUN_TOGETHER = re.compile(r"[\d.eE+-]*([\s,;|]+[\d.eE+-]*)+")
_TWO_WHOLES = re.compile(r"\s*([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*")
_GROUPED_DECIMAL = re.compile(r"\s*[+-]?\d{1,3}([\u00a0\u202f]\d{3})+,\d+\s*")
_SAMPLE_CHARACTERS = 30_000
_LABELLED_WEIGHT = 0.2

Row = tuple[int, list[str]]
Warn = Callable[[str, str], None]


@dataclass(frozen=True)
class Dialect:
    separator: str
    mark: str


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' in line:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
        return line.split() if line.isascii() else re.findall(r"[^ \t\u3000]+", line)
    if '"' not in line or len(separator) > 1:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def detect(lines: Sequence[str], warn: Warn) -> Dialect:
    sample = [(n, line) for n, line in _sample(lines) if not _SETTING.match(line)]
    if declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE):
        separator = declared[1]
        rows = _fit(sample, separator)[1]
    else:
        fits = {separator: _fit(sample, separator) for separator in _SEPARATORS}
        best = max(score for score, _ in fits.values())
        separator = next(s for s, (score, _) in fits.items() if score >= 0.8 * best)
        if not best:
            return Dialect(SPACES, ".")
        if separator == "," and _has_decimal_commas(sample, fits[", "][1]):
            separator = ", "
        elif separator == "," and _has_spaced_columns(fits[","][1], fits[SPACES][1]):
            separator = SPACES
        elif separator == "," and _is_one_column(lines, warn):
            return Dialect(SPACES, ",")
        rows = fits[separator][1]
    return Dialect(separator, decimal_mark(rows, separator))


def _sample(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Lines with digits, from all over the file."""
    stride = max(1, min(sum(map(len, lines)) // _SAMPLE_CHARACTERS, len(lines) // 8))
    for index in range(0, len(lines), stride + (stride % 2 == 0)):  # Odd: lines may be spaced.
        if not is_comment(line := lines[index]) and re.search(r"\d|nan|inf", line, re.IGNORECASE):
            cut = line[:_SAMPLE_CHARACTERS]
            yield index + 1, line if cut == line else cut.rstrip("0123456789.,eE+-") or line


def _fit(sample: list[tuple[int, str]], separator: str) -> tuple[float, list[Row]]:
    """How many lines this separator turns into rows of one width, and those rows."""
    scores: Counter[int] = Counter()
    pure: dict[int, list[Row]] = {}
    labelled: dict[int, list[Row]] = {}
    for number, line in sample:
        if separator != SPACES and separator not in line:
            continue
        cells = split(line, separator)
        filled = [tidy(cell) for cell in cells if not is_empty(cell)]
        texts = [cell for cell in filled if not is_number(cell)]
        if len(texts) == len(filled) or any(map(_RUN_TOGETHER.fullmatch, texts)):
            continue
        if separator == SPACES or len(cells) > 1:
            (labelled if texts else pure).setdefault(len(cells), []).append((number, cells))
            scores[len(cells)] += 1 if texts else round(1 / _LABELLED_WEIGHT)
    if not scores:
        return 0, []
    width, score = scores.most_common(1)[0]
    return score, max(pure.get(width, []), labelled.get(width, []), key=len)


def _has_decimal_commas(sample: list[tuple[int, str]], spaced_rows: list[Row]) -> bool:
    """Whether the lines are like "1,5, 2,5"."""
    with_commas = sum(any("," in cell.rstrip(", ") for cell in row) for _, row in spaced_rows)
    return with_commas * 2 > len(sample)


def _has_spaced_columns(comma_rows: list[Row], spaced_rows: list[Row]) -> bool:
    """Whether the lines are like "7 234,5", which is hardly 7234 and 5."""
    split_by_spaces = {number for number, cells in spaced_rows if len(cells) > 1}
    firsts = (cells[0].strip() for number, cells in comma_rows if number in split_by_spaces)
    return any(" " in first and is_number(first) for first in firsts)


def _is_one_column(lines: Sequence[str], warn: Warn) -> bool:
    """Lines like "12,5" are one column with decimal commas, or two columns of whole numbers."""
    heading, pairs, first = "", [], 0
    for number, line in enumerate(lines, 1):
        if _GROUPED_DECIMAL.fullmatch(line):
            return True
        if found := _TWO_WHOLES.fullmatch(tidy(line)):
            pairs.append(found.groups())
            first = first or number
        elif "," in line and not is_comment(line) and _is_row(line):
            return False
        elif line.strip() and not pairs:
            heading = line
    if not pairs or len(split(heading, ",")) == 2:
        return False
    fractions = [fraction for _, fraction in pairs if fraction]
    if any(re.fullmatch(r"0\d+|.*[eE].*", fraction) for fraction in fractions):
        return True
    if any(whole == "-0" for whole, _ in pairs) or not all(f for _, f in pairs[1:-1]):
        return True
    steps = {int(after[0]) - int(before[0]) for before, after in pairwise(pairs)}
    if len(pairs) >= 4 and len(steps) == 1 and steps != {0} and len(set(fractions)) > 1:
        warn(
            "comma_taken_as_separator",
            f"Lines like {lines[first - 1].strip()!r} were read as a channel and its counts, not "
            "as one number with a decimal comma, because the first part rises in even steps.",
        )
        return False
    raise ValueError(
        f"line {first}, {lines[first - 1].strip()!r}, may be one number with a decimal comma or "
        "two whole numbers. For two columns, put a line such as x,y above them; for one, use "
        "decimal points"
    )


def _is_row(line: str) -> bool:
    """Whether commas plainly separate cells here. A heading or a footer says nothing."""
    cells = [cell for cell in split(line, ",") if not is_empty(cell)]
    return bool(cells) and is_number(cells[-1]) and not _SETTING.match(line)
