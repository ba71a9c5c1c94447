"""A zip of files in any other format, as a stack in the natural order of their names."""

import shutil
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import cast

import numpy as np

from store.errors import FormatError
from store.formats.acquisition import SCAN_ARRAYS, Scan, joined_scan
from store.formats.base import Array, Values
from store.formats.names import natural_key
from store.formats.readers import bart, ct_logs
from store.formats.reading import declare, identify
from store.formats.registry import read_head, sniff
from store.formats.slice_order import SliceOrder, order_slices
from store.formats.source import Source
from store.formats.zip_directory import LITTER

_NOT_DATA = ("unknown_format", "no_numbers")
_ENCRYPTED = 0x1


@dataclass
class _Member:
    name: str
    path: Path
    arrays: list[Array]

    @property
    def layout(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(a.name if len(self.arrays) > 1 else "", a.shape) for a in self.arrays]


def read(source: Source) -> list[Array]:
    members = _extract(source)
    if described := _described(source, members):
        return described
    members = _readable(source, members)
    if len(members) <= 1:
        return [_reopened(source, m, i) for m in members for i in range(len(m.arrays))]
    # Beside pictures, a table is a list of angles or a log, not a frame.
    frames = [member for member in members if member.arrays[0].columns is None] or members
    odd = next((member for member in frames if member.layout != frames[0].layout), None)
    if odd:
        source.warn(
            "not_stacked",
            f"{frames[0].name!r} and {odd.name!r} differ in shape, so the files were not "
            'stacked. Each can be chosen by its name with "select".',
        )
    if odd or len(frames) == 1 or any(a.sparse for member in frames for a in member.arrays):
        return _apart(source, members)
    stacks = [_stack(source, frames, index) for index in range(len(frames[0].arrays))]
    stacked = {member.path for member in frames}
    return stacks + _apart(source, [m for m in members if m.path not in stacked])


def _extract(source: Source) -> list[_Member]:
    """Members get numbers for names on disk, so that no name can lead out of the folder."""
    folder = source.cleanup.enter_context(tempfile.TemporaryDirectory(dir=source.path.parent))
    with zipfile.ZipFile(source.path) as archive:
        entries = [
            e for e in archive.infolist() if not e.is_dir() and not LITTER.search(e.filename)
        ]
        source.require_members(len(entries))
        source.require_bytes(sum(entry.file_size for entry in entries))
        members = []
        for number, entry in enumerate(sorted(entries, key=lambda e: natural_key(e.filename))):
            if entry.flag_bits & _ENCRYPTED:
                raise ValueError("it has a password. Zip the files without one")
            members.append(_Member(entry.filename, Path(folder) / str(number), []))
            with archive.open(entry) as packed, members[-1].path.open("wb") as output:
                shutil.copyfileobj(packed, output)
    return members


def _described(source: Source, members: list[_Member]) -> list[Array]:
    """The arrays that some of the files describe, if the values are in others."""
    # Some zip tools on Windows part folders with backslashes.
    paths = {member.name.replace("\\", "/"): member.path for member in members}
    kinds: defaultdict[str, list[str]] = defaultdict(list)
    for name, path in paths.items():
        kinds[sniff(read_head(path)).name].append(name)
    if kinds["bart"]:
        return bart.read_zipped(source, kinds["bart"], paths)
    if kinds["ct_log"] and (scans := _logged_scans(source, kinds["ct_log"], paths)):
        return scans
    if len(files := {name: paths[name] for name in kinds["hdf5"]}) < 2:
        return []
    from store.formats.readers import hdf5_linked  # Other zips need no h5py.

    return hdf5_linked.read(source, files, [name for name in paths if name not in files])


def _logged_scans(source: Source, logs: list[str], paths: dict[str, Path]) -> list[Array]:
    """A stack for each log that has its projections here."""
    arrays: list[Array] = []
    unused = dict(paths)
    for name in logs:
        log = ct_logs.read_log(source, name, paths)
        if not (own := log.projections(name, unused)):
            continue
        frames = _readable(source, [_Member(one, unused.pop(one), []) for one in own])
        if odd := next((one for one in frames if one.layout != frames[0].layout), None):
            raise ValueError(f"the projections {frames[0].name!r} and {odd.name!r} differ in shape")
        prefix = f"{name}/" if arrays else ""
        arrays += ct_logs.described(source, log, _stack(source, frames, 0), prefix)
    if arrays:
        arrays[0].preferred = True
        skipped = [one for one in unused if one not in logs and not ct_logs.lists_angles(one)]
        source.warn_of_skipped(skipped, "are not the scan's projections")
    else:
        source.warn(
            "log_not_used",
            f"No TIFF is named as {logs[0]!r} names the projections, so its geometry was not used.",
        )
    return arrays


def _readable(source: Source, members: list[_Member]) -> list[_Member]:
    """Notes beside the data are passed over, but a frame that cannot be read is an error."""
    refused, total = [], 0
    for member in members:
        try:
            with _opened(source, member) as arrays:
                # Only the declarations are kept: thousands of files cannot all stay open.
                member.arrays = [replace(array, blocks=tuple) for array in arrays]
        except FormatError as error:
            refused.append((member, error))
        source.require_bytes(total := total + sum(array.nbytes for array in member.arrays))
    readable = [member for member in members if member.arrays]
    suffixes = {_suffix(member) for member in readable}
    has_pictures = any(member.arrays[0].columns is None for member in readable)
    for member, refusal in refused:
        kind = sniff(read_head(member.path)).name
        is_note = refusal.code in _NOT_DATA or kind == "ct_log" or (has_pictures and kind == "text")
        if not readable or _suffix(member) in suffixes or not is_note:
            raise refusal
    if refused:
        names = ", ".join(repr(member.name) for member, _ in refused[:5])
        source.warn("members_skipped", f"{len(refused)} of the files hold no numbers: {names}.")
    return readable


def _suffix(member: _Member) -> str:
    suffix = PurePosixPath(member.name).suffix.lower()
    return "" if suffix[1:].isdigit() else suffix  # DICOM files are often named by their UID.


@contextmanager
def _opened(source: Source, member: _Member) -> Iterator[list[Array]]:
    with ExitStack() as cleanup:
        name = f"{source.name}/{member.name}" if source.name else member.name
        inner = replace(source, path=member.path, name=name, cleanup=cleanup)
        found = identify(inner)
        if found.name == "zip":
            raise FormatError("unreadable_file", f"{inner.label} is a zip in a zip. Unpack it.")
        yield declare(inner, found)


def _reopened(source: Source, member: _Member, index: int) -> Array:
    def blocks() -> Iterator[Values]:
        with _opened(source, member) as arrays:
            yield from arrays[index].blocks()

    return replace(member.arrays[index], blocks=blocks)


def _apart(source: Source, members: list[_Member]) -> list[Array]:
    return [
        replace(
            _reopened(source, member, index),
            name=member.name if len(member.arrays) == 1 else f"{member.name}/{array.name}",
            aliases=[],
            preferred=False,
            volumes={},
            parts=[],
            scan=_under(member.name, array.scan),
            positions=array.positions and f"{member.name}/{array.positions}",
        )
        for member in members
        for index, array in enumerate(member.arrays)
    ]


def _under(member: str, scan: Scan) -> Scan:
    """With the names that its arrays have in the zip."""
    return cast(Scan, {k: f"{member}/{v}" if k in SCAN_ARRAYS else v for k, v in scan.items()})


def _stack(source: Source, members: list[_Member], index: int) -> Array:
    places = [place for member in members if (place := member.arrays[index].place)]
    is_scan = len(places) == len(members)
    found = order_slices(source, places) if is_scan else SliceOrder(list(range(len(members))))
    members = [members[position] for position in found.order]
    layers = [_reopened(source, member, index) for member in members]
    first = layers[0]

    def blocks() -> Iterator[Values]:
        for layer in layers:
            yield from layer.blocks() if layer.order == "C" else [layer.load()]

    scan = joined_scan([layer.scan for layer in layers])
    letter = (
        "A" if scan else found.axis or next((axis for axis in "ZT" if axis not in first.axes), "I")
    )
    alike = bool(first.spacings) and all(layer.spacings == first.spacings for layer in layers)
    within = first.spacings if alike else [None] * len(first.shape)
    same_columns = all(layer.columns == first.columns for layer in layers)
    return Array(
        first.name if len(members[0].arrays) > 1 else "data",
        (len(layers), *first.shape),
        np.result_type(*{layer.dtype for layer in layers}),
        blocks,
        first.axes and letter + first.axes,
        [found.step, *within],
        unit=first.unit,
        columns=first.columns if len(first.shape) == 2 and same_columns else None,
        members=[member.name for member in members],
        preferred=bool(found.volumes) or first.preferred,
        channels=first.channels if all(one.channels == first.channels for one in layers) else (),
        scan=scan,
        volumes=found.volumes,
        padded=any(layer.padded for layer in layers),
        no_signal=next((layer.no_signal for layer in layers if layer.no_signal), ""),
    )
