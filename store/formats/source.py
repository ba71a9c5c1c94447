"""What a reader is handed: the file, the limits on it, and a place for warnings."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from store.errors import FormatError, TooLargeError
from store.formats.names import listed
from store.formats.units import convert

# Below this, a file may expand as much as it likes: an empty mask compresses to nothing.
_MODEST_BYTES = 256 << 20
_MAX_WARNINGS = 20
# A chunk or a tile takes time however small it is. Either of these sizes justifies one.
_DECODED_BYTES_PER_PIECE, _UPLOADED_BYTES_PER_PIECE = 4096, 12
_FREE_PIECES_PER_PAGE = 0.25  # Of the limit on pages.


@dataclass(frozen=True)
class Limits:
    """Each is the setting of the same name."""

    max_decoded_bytes: int
    max_expansion: int
    max_pages: int
    max_members: int
    decode_seconds: float


@dataclass
class _Pieces:
    """Of all the files in an upload. One may be opened more than once."""

    by_array: dict[tuple[Path, str], int] = field(default_factory=dict)
    total: int = 0


@dataclass
class Source:
    path: Path
    name: str
    limits: Limits
    upload_bytes: int
    grant: Callable[[int], None] = lambda nbytes: None
    """Asks for the time and memory that decoding so many bytes takes."""
    warnings: list[dict[str, str]] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)
    """Holds open whatever the arrays' blocks still need."""
    pieces: _Pieces = field(default_factory=_Pieces)

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else "the upload"

    def open(self) -> BinaryIO:
        return self.cleanup.enter_context(self.path.open("rb"))

    def warn(self, code: str, message: str) -> None:
        if all(warning["code"] != code for warning in self.warnings):
            self.warnings.append({"code": code, "message": message})

    def warn_of_skipped(self, members: list[str], why: str) -> None:
        if members:
            self.warn("members_skipped", f"These files {why}, and were skipped: {listed(members)}.")

    def measure(self, what: str, value: float, unit: str, to: str) -> float:
        """The value in the unit `to`. NaN, with a warning, if its own unit does not allow that."""
        converted = convert(value, unit, to)
        if math.isnan(converted) and math.isfinite(value) and value:
            self.warn_of_unit(what, unit)
        return converted

    def warn_of_unit(self, what: str, unit: str) -> None:
        fault = f"the unit {unit[:40]!r}, which is not understood" if unit else "no unit"
        message = f"{what} has {fault}, so no instrument takes it from the file. Give it yourself."
        warning = {"code": "unknown_unit", "message": message}
        if warning not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(warning)

    def require_bytes(self, nbytes: int) -> None:
        """Call this with a size from a header before decoding anything of that size."""
        limits = self.limits
        if nbytes > limits.max_decoded_bytes:
            raise TooLargeError(
                "decoded_too_large",
                f"{self.label} declares {nbytes:,} bytes of data, and the limit is "
                f"{limits.max_decoded_bytes:,} (BPINN_MAX_DECODED_BYTES). Split it, or raise "
                "the limit.",
            )
        if nbytes > max(_MODEST_BYTES, limits.max_expansion * self.upload_bytes):
            raise TooLargeError(
                "decoded_too_large",
                f"{self.label} declares {nbytes:,} bytes of data in a file of "
                f"{self.upload_bytes:,}, and the limit is {limits.max_expansion:,} to 1 "
                "(BPINN_MAX_EXPANSION). If it is not damaged, save it uncompressed.",
            )
        self.grant(nbytes)

    def require_pages(self, count: int) -> None:
        if count > self.limits.max_pages:
            raise TooLargeError(
                "too_many_pages",
                f"{self.label} has more than {self.limits.max_pages:,} pages or frames "
                "(BPINN_MAX_PAGES). Split it, or raise the limit.",
            )

    def require_pieces(self, array: str, count: int, nbytes: int) -> None:
        """Call this with the number of chunks, tiles or strips that hold so many decoded bytes."""
        excess, key = max(0, count - nbytes // _DECODED_BYTES_PER_PIECE), (self.path, array)
        self.pieces.total += excess - self.pieces.by_array.get(key, 0)
        self.pieces.by_array[key] = excess
        free = _FREE_PIECES_PER_PAGE * self.limits.max_pages
        if self.pieces.total > free + self.upload_bytes / _UPLOADED_BYTES_PER_PIECE:
            raise TooLargeError(
                "too_many_pages",
                f"{self.label} declares far more chunks or tiles than a file of its size needs "
                "(BPINN_MAX_PAGES). If it is not damaged, save it in larger ones.",
            )

    def require_members(self, count: int) -> None:
        if count > self.limits.max_members:
            raise TooLargeError(
                "too_many_members",
                f"{self.label} holds more than {self.limits.max_members:,} files or arrays "
                "(BPINN_MAX_MEMBERS). Split it, or raise the limit.",
            )

    def points_elsewhere(self, how: str, remedy: str) -> FormatError:
        return FormatError(
            "external_reference",
            f"{self.label} points at other files, which are never opened: {how}. "
            f"Save a self-contained file: {remedy}.",
        )
