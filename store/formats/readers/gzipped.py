"""A gzipped file of any other format, such as .nii.gz, .fits.gz or .csv.gz."""

import gzip
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

from store.formats.base import BLOCK_BYTES, Array
from store.formats.reading import declare, identify
from store.formats.registry import HEAD_BYTES, Format, sniff
from store.formats.source import Source


def content_format(source: Source) -> Format:
    with gzip.open(source.path) as stream:
        return sniff(stream.read(HEAD_BYTES))


def read(source: Source) -> list[Array]:
    content = content_format(source)
    if content.name in ("gzip", "zip"):
        raise ValueError("it holds another archive. Unpack it once")
    stream = cast(IO[bytes], gzip.GzipFile(fileobj=source.open()))
    if content.name == "nifti":  # It is read front to back, so needs no unpacking.
        arrays: list[Array] = content.reader().read_stream(source, stream)
        return arrays
    with source.path.open("rb") as packed:
        packed.seek(-4, 2)
        # The size modulo 4 GiB. In a file that is cut short these bytes are noise.
        if (declared := int.from_bytes(packed.read(), "little")) < 1100 * packed.tell():
            source.require_bytes(declared)
    folder = source.cleanup.enter_context(tempfile.TemporaryDirectory(dir=source.path.parent))
    unpacked = replace(source, path=Path(folder) / "content")
    with unpacked.path.open("wb") as output:
        while block := stream.read(BLOCK_BYTES):
            source.require_bytes(output.tell() + len(block))
            output.write(block)
    return declare(unpacked, identify(unpacked))
