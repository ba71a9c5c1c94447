"""The tree of tags that a DigitalMicrograph file is.

The libraries that read it are published under the GPL, or as part of a package that is.
"""

import struct
from typing import IO, Any, NamedTuple

from store.formats.base import cut_short

_DATA, _GROUP = 21, 20
_STRUCT, _STRING, _ARRAY = 15, 18, 20
_CODES = dict(zip(range(2, 13), "hiHIfd?bBqQ", strict=True))
_MAX_DEPTH = 100

Tags = dict[str, Any]
"""A group. Tags with no name are under their number, from 0."""


class Stretch(NamedTuple):
    """Where an array lies. It is read only if it is needed."""

    offset: int
    nbytes: int


class TagFile:
    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size = stream, size
        self._count = "Q" if self._unpack(">I")[0] == 4 else "I"
        _, little_endian = self._unpack(f">{self._count}I")
        self.byte_order = "<" if little_endian else ">"
        self.root = self._group(0)

    def text(self, value: Any) -> str:
        if not isinstance(value, Stretch):
            return ""
        self._stream.seek(value.offset)
        encoding = "utf-16-le" if self.byte_order == "<" else "utf-16-be"
        return self._stream.read(min(value.nbytes, 2000)).decode(encoding, "replace")

    def _group(self, depth: int) -> Tags:
        tags: Tags = {}
        for index in range(self._unpack(f">2x{self._count}")[0]):
            kind, length = self._unpack(">BH")
            name = self._unpack(f"{length}s")[0].decode("latin-1") or str(index)
            if self._count == "Q":
                self._unpack(">Q")  # The tag's size.
            if kind not in (_DATA, _GROUP) or depth > _MAX_DEPTH:
                raise self._damaged()
            tags[name] = self._value() if kind == _DATA else self._group(depth + 1)
        return tags

    def _value(self) -> Any:
        mark, count = self._unpack(f">4s{self._count}")
        if mark != b"%%%%" or not 0 < count < self._size:
            raise self._damaged()
        kind, *details = self._unpack(f">{count}{self._count}")
        if kind in _CODES:
            return self._unpack(self.byte_order + _CODES[kind])[0]
        if kind == _STRUCT:
            nbytes = self._nbytes(details[3::2])
        elif kind == _ARRAY:
            nbytes = details[-1] * self._nbytes(
                details[4:-1:2] if details[0] == _STRUCT else details[:1]
            )
        elif kind == _STRING:
            nbytes = details[0]
        else:
            raise self._damaged()
        stretch = Stretch(self._stream.tell(), nbytes)
        if sum(stretch) > self._size:
            raise cut_short(self._size, sum(stretch))
        self._stream.seek(sum(stretch))
        return stretch

    def _nbytes(self, kinds: list[int]) -> int:
        if not set(kinds) <= _CODES.keys():
            raise self._damaged()
        return struct.calcsize("<" + "".join(_CODES[kind] for kind in kinds))

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        if len(data := self._stream.read(size := struct.calcsize(layout))) < size:
            raise ValueError("it is cut short. Copy it again")
        return struct.unpack(layout, data)

    def _damaged(self) -> ValueError:
        return ValueError(f"its tags are damaged near byte {self._stream.tell():,}")
