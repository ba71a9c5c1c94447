"""Walking an HDF5 file without ever leaving it."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import h5py
from h5py import h5l, h5o, h5z

from store.formats.source import Source

Named = tuple[str, h5py.Dataset, h5py.Group]
"""A dataset's path, the dataset, and the group that has it under that path."""

_REMEDY = (
    "zip it with the HDF5 files that it links to, or copy the values into one file, as with "
    "out[name] = source[name][...] in h5py"
)


def open_self_contained(source: Source) -> h5py.File:
    """The file, once it is known that no link in it leads out."""
    file = source.cleanup.enter_context(h5py.File(source.path, "r", locking=False))

    def leads_out(name: bytes, link: Any) -> bytes | None:
        return None if link.type in (h5l.TYPE_HARD, h5l.TYPE_SOFT) else name

    # This visit reports links without following them.
    if name := file.id.links.visit(leads_out, info=True):
        raise source.points_elsewhere(f"{text(name)!r} is an external link", _REMEDY)
    return file


def check_storage(source: Source, name: str, dataset: h5py.Dataset) -> None:
    """Call this before anything else on a dataset: even its shape can open a virtual source."""
    settings = dataset.id.get_create_plist()
    if settings.get_layout() == h5py.h5d.VIRTUAL:
        raise source.points_elsewhere(f"{name!r} is a virtual dataset", _REMEDY)
    if settings.get_external_count():
        raise source.points_elsewhere(f"{name!r} has external storage", _REMEDY)
    for index in range(settings.get_nfilters()):
        if not h5z.filter_avail(number := settings.get_filter(index)[0]):
            _load_filter(name, number)
    if dataset.chunks:  # A chunk is decoded whole, however small the dataset.
        itemsize = dataset.id.get_type().get_size()
        source.require_bytes(math.prod(dataset.chunks) * itemsize)
        identity = (
            f"{dataset.file.filename}:{h5o.get_info(dataset.id).addr}"  # It may have several names.
        )
        source.require_pieces(identity, chunk_count(dataset), dataset.size * itemsize)


def chunk_count(dataset: h5py.Dataset) -> int:
    return int(math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True)))


def datasets(source: Source, file: h5py.File) -> Iterator[Named]:
    """Those of a self-contained file, through hard and soft links."""

    def follow(group: h5py.Group, key: str | bytes) -> Any:
        if group.id.links.get_info(_encoded(key)).type == h5l.TYPE_HARD:
            return group[key]
        return _target(group, key)

    for named in walk(source, file, follow):
        check_storage(source, *named[:2])
        yield named


def walk(
    source: Source, file: h5py.File, follow: Callable[[h5py.Group, str | bytes], Any]
) -> Iterator[Named]:
    """Each dataset under each of its names. Nothing about it has been read yet."""
    count = 0

    def below(group: h5py.Group, prefix: str, above: tuple[Any, ...]) -> Iterator[Named]:
        nonlocal count
        for key in group:
            source.require_members(count := count + 1)
            name, item = prefix + text(key), follow(group, key)
            if isinstance(item, h5py.Dataset):
                yield name, item, group
            elif isinstance(item, h5py.Group) and item.id not in above:
                yield from below(item, f"{name}/", (*above, item.id))

    return below(file, "", (file["/"].id,))


def text(value: Any) -> str:
    """A name or an attribute, in whichever of HDF5's many string types."""
    if getattr(value, "size", None) == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return value if isinstance(value, str) else ""


def _encoded(key: str | bytes) -> bytes:
    return key.encode() if isinstance(key, str) else key


def _target(group: h5py.Group, key: str | bytes) -> Any:
    try:
        return group[key]
    except (KeyError, RuntimeError):  # A soft link may dangle, or loop.
        return None


def _load_filter(name: str, number: int) -> None:
    try:
        import hdf5plugin  # noqa: F401  Importing it registers the filters.
    except ImportError:
        remedy = "Install bpinn[hdf5-filters] on the service, or save it with gzip"
    else:
        remedy = "Save it with gzip"
    if not h5z.filter_avail(number):
        raise ValueError(f"{name!r} is compressed with filter {number}, not known here. {remedy}")
