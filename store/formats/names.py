"""File names: their order wherever files are listed, and which of two lists belong together."""

import re
from collections.abc import Sequence
from itertools import compress, takewhile

_Key = tuple[str | int, ...]
_MAX_LISTED = 5
_WORD = re.compile(r"\d{1,100}|[^\W\d_]+")
_EXTENSION = re.compile(r"(\.ome)?\.[a-z][a-z0-9]{0,4}(\.gz|\.bz2|\.xz|\.zip)?$", re.IGNORECASE)
_RESERVED = re.compile(r'[<>:"|?*%\x00-\x1f]')
_STEM_BYTES = 200


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts frame2 before frame10."""
    parts = re.split(r"([0-9]{1,100})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def match_names(first: Sequence[str], second: Sequence[str]) -> list[int | None]:
    """For each name of the first list, where its namesake is in the second, if it has one.

    Of the ways to compare names, the strictest that finds the most namesakes is taken.
    """
    best: list[int | None] = [None] * len(first)
    for ours, theirs in zip(_keys(first), _keys(second), strict=True):
        if len(set(ours)) == len(ours) and len(set(theirs)) == len(theirs):
            places = {key: index for index, key in enumerate(theirs) if key}
            found = [places.get(key) for key in ours]
            best = min(best, found, key=lambda matches: matches.count(None))
    return best


def are_offset(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether the lists are numbered alike but from different starts, as from 0 and from 1."""
    pairs = list(zip(_varying(first), _varying(second), strict=True))
    offsets = {
        a[-1] - b[-1] if a and b and isinstance(a[-1], int) and isinstance(b[-1], int) else None
        for a, b in pairs
    }
    return len(offsets) == 1 and None not in offsets


def _keys(names: Sequence[str]) -> list[list[_Key]]:
    varying = _varying(names)
    return [
        [_words(name.rpartition("/")[2]) for name in names],
        varying,
        [tuple(word for word in key if isinstance(word, int)) for key in varying],
        [key[:1] for key in varying],
    ]


def _words(name: str) -> _Key:
    """`Cell_007.ome.tif` has "cell" and 7."""
    words = _WORD.findall(_EXTENSION.sub("", name.casefold()))
    return tuple(int(word) if word.isdecimal() else word for word in words)


def _varying(names: Sequence[str]) -> list[_Key]:
    """Without the words that every name starts or ends with, such as "blurred" and its folder."""
    keys = [_words(name) for name in names]
    if len({len(key) for key in keys}) == 1:
        varies = [len(set(words)) > 1 for words in zip(*keys, strict=True)]
        return [tuple(compress(key, varies)) for key in keys]
    for _ in ("start", "end"):
        alike = takewhile(lambda words: len(set(words)) == 1, zip(*keys, strict=False))
        shared = len(list(alike))
        keys = [key[shared:][::-1] for key in keys]
    return keys


def listed(names: Sequence[str]) -> str:
    """For a message."""
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(repr, names[:_MAX_LISTED])) + more


def download_stem(name: str) -> str:
    """An upload's name as the start of a download's: no folder, extension or reserved sign."""
    stem = _EXTENSION.sub("", re.split(r"[/\\]", name)[-1])
    return _RESERVED.sub("_", stem).strip(". ").encode()[:_STEM_BYTES].decode(errors="ignore")
