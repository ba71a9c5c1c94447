"""HDF5 files that were zipped together with the files that they link to, as a NeXus scan is.

HDF5 is never left to follow a link, since it would search the disk. Each is looked up here.
"""

import posixpath
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5l, h5p, h5s

from store.formats.base import Array
from store.formats.names import listed
from store.formats.readers import hdf5
from store.formats.readers.hdf5_links import check_storage, text, walk
from store.formats.source import Source

_MAX_HOPS = 16
_KEPT = ("units", "unit", "axes", "element_size_um", "_FillValue", "scale_factor", "add_offset")


def read(source: Source, members: Mapping[str, Path], others: list[str]) -> list[Array]:
    """The arrays of the files that link to others. Empty if no link leads to a member.

    `others` names the zip's files that are not HDF5.
    """
    links = _Links(source, members)
    targets = {name: links.targets(name) for name in members}
    linked = {target for found in targets.values() for target in found}
    roots = [name for name in members if targets[name] and name not in linked]
    roots = roots or [name for name in members if targets[name]][:1]
    arrays = []
    for root in roots:
        named = walk(source, links.file(root), links.follow)
        arrays += hdf5.arrays_of(source, named, f"{root}/" if len(roots) > 1 else "")
    if roots and (unused := [*others, *sorted(members.keys() - linked - set(roots))]):
        source.warn("members_skipped", f"No link leads to these files: {listed(unused)}.")
    if links.missing:
        _report_missing(source, links.missing, arrays)
    return arrays


def _report_missing(source: Source, missing: dict[str, str], arrays: list[Array]) -> None:
    def is_data(path: str) -> bool:
        return posixpath.basename(path).startswith("data")

    lost = sorted({file for link, file in missing.items() if is_data(link)})
    if lost and not any(is_data(name) for a in arrays for name in (a.name, *a.aliases)):
        remedy = "zip it with the files that it links to, in their folders"
        raise source.points_elsewhere(f"the zip lacks {listed(lost)}", remedy)
    source.warn(
        "links_missing",
        f"{len(missing)} links lead to what is not in the zip, and were left out: "
        f"{listed(sorted(set(missing.values())))}.",
    )


class _Links:
    def __init__(self, source: Source, members: Mapping[str, Path]) -> None:
        self._source = source
        self._members = members
        self._names = {str(path): name for name, path in members.items()}
        self._files: dict[str, h5py.File] = {}
        self._rebuilt: dict[Any, h5py.Dataset | None] = {}
        self.missing: dict[str, str] = {}
        """For each link that leads nowhere, the file that it names."""

    def file(self, member: str) -> h5py.File:
        if member not in self._files:
            try:
                file = h5py.File(self._members[member], "r", locking=False)
            except OSError as error:
                raise ValueError(f"{member!r} is cut short or damaged ({error})") from error
            self._files[member] = self._source.cleanup.enter_context(file)
        return self._files[member]

    def targets(self, member: str) -> set[str]:
        """The other members that this one refers to."""
        named: list[str] = []
        try:
            file = h5py.File(self._members[member], "r", locking=False)
        except OSError:  # Reported when it is read.
            return set()

        def note(path: bytes, link: Any) -> None:
            if link.type == h5l.TYPE_EXTERNAL:
                named.append(text(file.id.links.get_val(path)[0]))
            elif link.type == h5l.TYPE_HARD and (settings := _virtual_settings(file[path])):
                named.extend(
                    map(settings.get_virtual_filename, range(settings.get_virtual_count()))
                )

        with file:  # A zip of frames may have thousands, which cannot all stay open.
            file.id.links.visit(note, info=True)
        return {found for name in set(named) if (found := self._member(member, name))} - {member}

    def follow(self, group: h5py.Group, key: str | bytes, hops: int = 0) -> Any:
        """What a name in a group stands for, or None."""
        name = key.encode() if isinstance(key, str) else key
        if hops > _MAX_HOPS or not group.id.links.exists(name):
            return None
        kind = group.id.links.get_info(name).type
        if kind == h5l.TYPE_HARD:
            if _virtual_settings(item := group[name]):
                return self._virtual(item, hops)
            if isinstance(item, h5py.Dataset):
                check_storage(self._source, text(item.name), item)
            return item
        if kind == h5l.TYPE_SOFT:
            return self._at(group, text(group.id.links.get_val(name)), hops)
        if kind != h5l.TYPE_EXTERNAL:
            return None
        file, path = map(text, group.id.links.get_val(name))
        return self._elsewhere(group, file, path, posixpath.join(group.name, text(name)), hops)

    def _at(self, group: h5py.Group, path: str, hops: int) -> Any:
        item = group["/"] if path.startswith("/") else group
        for part in path.split("/"):
            if part not in ("", "."):
                item = self.follow(item, part, hops + 1) if isinstance(item, h5py.Group) else None
        return item

    def _elsewhere(self, origin: Any, file: str, path: str, link: str, hops: int) -> Any:
        member = self._member(self._names[origin.file.filename], file)
        item = self._at(self.file(member), path, hops) if member else None
        if item is None:
            self.missing[link] = f"{file}:{path}" if member else file
        return item

    def _member(self, origin: str, file: str) -> str | None:
        """Beside the linking file, or else the only one whose path ends most like the link's."""
        file = file.replace("\\", "/")
        beside = posixpath.normpath(posixpath.join(posixpath.dirname(origin), file))
        if file == "." or beside in self._members:
            return origin if file == "." else beside
        # Beamlines write the paths of their own disks.
        parts = file.split("/")
        for start in range(len(parts)):
            ending = "/" + "/".join(parts[start:])
            if alike := [n for n in self._members if f"/{n}".endswith(ending) and n != origin]:
                return alike[0] if len(alike) == 1 else None
        return None

    def _virtual(self, dataset: h5py.Dataset, hops: int) -> h5py.Dataset | None:
        if dataset.id not in self._rebuilt:
            self._rebuilt[dataset.id] = None  # It may be its own source.
            self._rebuilt[dataset.id] = self._rebuild(dataset, hops)
        return self._rebuilt[dataset.id]

    def _rebuild(self, dataset: h5py.Dataset, hops: int) -> h5py.Dataset | None:
        """The same virtual dataset in a file of ours, with the unpacked members as its sources."""
        given, ours = dataset.id.get_create_plist(), h5p.create(h5p.DATASET_CREATE)
        for index in range(given.get_virtual_count()):
            file, path = given.get_virtual_filename(index), given.get_virtual_dsetname(index)
            part = self._elsewhere(dataset, file, path, dataset.name, hops)
            if not isinstance(part, h5py.Dataset):  # HDF5 would fill its place without a word.
                return None
            taken = given.get_virtual_srcspace(index)
            if taken.get_select_type() == h5s.SEL_ALL:
                taken = part.id.get_space()
            # HDF5 reads % as the start of a pattern.
            place = (name.replace("%", "%%").encode() for name in (part.file.filename, part.name))
            ours.set_virtual(space := given.get_virtual_vspace(index), *place, taken)
        ours.set_fill_value(np.array(dataset.fillvalue))
        folder = tempfile.TemporaryDirectory(dir=self._source.path.parent)
        own = Path(self._source.cleanup.enter_context(folder)) / "virtual"
        with h5py.File(own, "w", locking=False) as output:
            copy = h5py.Dataset(
                h5d.create(output.id, b"data", dataset.id.get_type().copy(), space, ours)
            )
            copy.attrs.update({key: dataset.attrs[key] for key in _KEPT if key in dataset.attrs})
        return self._source.cleanup.enter_context(h5py.File(own, "r", locking=False))["data"]


def _virtual_settings(item: Any) -> Any:
    """Unlike its shape, these open no source."""
    settings = item.id.get_create_plist() if isinstance(item, h5py.Dataset) else None
    return settings if settings and settings.get_layout() == h5d.VIRTUAL else None
