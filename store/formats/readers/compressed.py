"""A file of any other format in gzip, bzip2 or xz, such as .nii.gz, .fits.bz2 or .csv.xz."""

import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import IO

from store.formats.base import BLOCK_BYTES, Array
from store.formats.reading import declare, identify
from store.formats.registry import HEAD_BYTES, Format, read_head, sniff
from store.formats.source import Source

_MODULES = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
"""Each is imported when it is needed, since Python may have been built without it."""


def content_format(source: Source) -> Format:
    with _unpacking(source) as stream:
        return sniff(stream.read(HEAD_BYTES))


def read(source: Source) -> list[Array]:
    content = content_format(source)
    if content.name in (*_MODULES, "zip"):
        raise ValueError("it holds another archive. Unpack it once")
    stream = source.cleanup.enter_context(_unpacking(source))
    if content.name == "nifti":  # It is read front to back, so needs no unpacking.
        arrays: list[Array] = content.reader().read_stream(source, stream)
        return arrays
    if _compression(source) == "gzip":
        source.require_bytes(_declared_by_gzip(source))
    folder = source.cleanup.enter_context(tempfile.TemporaryDirectory(dir=source.path.parent))
    unpacked = replace(source, path=Path(folder) / "content")
    with unpacked.path.open("wb") as output:
        while block := stream.read(BLOCK_BYTES):
            source.require_bytes(output.tell() + len(block))
            output.write(block)
    return declare(unpacked, identify(unpacked))


def _compression(source: Source) -> str:
    return sniff(read_head(source.path)).name


def _unpacking(source: Source) -> IO[bytes]:
    stream: IO[bytes] = import_module(_MODULES[_compression(source)]).open(source.path)
    return stream


def _declared_by_gzip(source: Source) -> int:
    """The size modulo 4 GiB. In a file that is cut short these bytes are noise."""
    with source.path.open("rb") as packed:
        packed.seek(-4, 2)
        declared = int.from_bytes(packed.read(), "little")
        return declared if declared < 1100 * packed.tell() else 0
