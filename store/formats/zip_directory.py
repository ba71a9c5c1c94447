"""Counting a zip's files, which takes zipfile seconds where there are far too many."""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from store.formats.source import Source

LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|(Thumbs\.db|desktop\.ini|DICOMDIR)$)", re.IGNORECASE)
_ENTRY = struct.Struct("<4s24x3H12x")
_END_BYTES, _LONGEST_COMMENT, _ZIP64_END_BYTES = 22, 0xFFFF, 76
_ENTRIES_PER_FILE = 3  # The file, its folder, and the attributes that macOS adds.


def require_few_members(source: Source) -> None:
    files = 0
    with source.path.open("rb") as stream:
        for entries, name in enumerate(member_names(stream), 1):
            files += not (name.endswith("/") or LITTER.search(name))
            source.require_members(max(files, entries // _ENTRIES_PER_FILE))


def member_names(stream: BinaryIO) -> Iterator[str]:
    """Damage ends them early. zipfile then names it."""
    tail_at = max(0, stream.seek(0, 2) - _END_BYTES - _LONGEST_COMMENT - _ZIP64_END_BYTES)
    stream.seek(tail_at)
    tail = stream.read()
    if (end := tail.rfind(b"PK\x05\x06")) < 0:
        return
    size = int.from_bytes(tail[end + 12 : end + 16], "little")
    if end >= _ZIP64_END_BYTES and tail.startswith(b"PK\x06\x06", end - _ZIP64_END_BYTES):
        end -= _ZIP64_END_BYTES
        size = int.from_bytes(tail[end + 40 : end + 48], "little")
    stream.seek(max(0, tail_at + end - size))
    while len(entry := stream.read(_ENTRY.size)) == _ENTRY.size:
        signature, name_bytes, *others = _ENTRY.unpack(entry)
        if signature != b"PK\x01\x02":
            return
        yield stream.read(name_bytes + sum(others))[:name_bytes].decode("latin-1")
