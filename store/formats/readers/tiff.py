"""TIFF, with ImageJ and OME stacks. Each series is one array."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from xml.etree import ElementTree

import tifffile

from store.formats.base import Array, Values, cut_short, raw_blocks
from store.formats.readers.imagej_values import calibrated
from store.formats.readers.tiff_channels import channels
from store.formats.readers.tiff_spacing import spacings
from store.formats.series import prefer_first
from store.formats.source import Source
from store.formats.unmeasured import without_fill

_SAVE_AS_ONE = "open it in Fiji with Bio-Formats, and save it as one TIFF or OME-TIFF"
# tifffile would look for these formats' other files beside this one.
_ALONE = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
_NO_DATA_TAG = 42113


def read(source: Source) -> list[Array]:
    with _refusing_damage():
        tiff = _open(source, "upload")
        if tiff.is_ome and (own_name := _ome_file_name(source, tiff.ome_metadata or "")):
            tiff = _open(source, own_name)
        source.require_pages(len(tiff.pages))
        # Listing the series reads every page's tiles, so the first page must stand for all.
        _require_few_tiles(source, [(tiff.pages.first, len(tiff.pages))])
        _require_few_tiles(source, [(one.keyframe, len(one)) for one in tiff.series])
        arrays = [_declare(source, tiff, index) for index in range(len(tiff.series))]
    if any(series.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE for series in tiff.series):
        source.warn("palette_ignored", "The picture has a palette; the values under it were read.")
    if "<OME" in tiff.pages.first.description and tiff.series[0].kind != "ome":
        source.warn(
            "axes_unknown",
            "The OME description cannot be read, so the pages were stacked as they come, with no "
            "axes and no pixel size.",
        )
    if len(arrays) > 1 and tiff.series[0].kind == "ome":
        for array, series in zip(arrays, tiff.series, strict=True):
            array.aliases = [series.name] if series.name and not series.name.isdecimal() else []
        prefer_first(
            source, arrays, [(*array.aliases, array.name)[0] for array in arrays], "series"
        )
    if _are_renditions(tiff.series):
        arrays[0].preferred = True
        source.warn(
            "several_renditions",
            f"The file holds its picture in {len(arrays)} forms. The first is used, as in "
            f'viewers; "select": "1" gives the one in {arrays[1].dtype.name}.',
        )
    return _joined(arrays) if tiff.is_shaped else arrays


def _require_few_tiles(source: Source, repeated: list[tuple[tifffile.TiffPage, int]]) -> None:
    """Each page counts that many times."""
    tiles = sum(math.prod(page.chunked) * times for page, times in repeated)
    source.require_pieces("", tiles, sum(page.nbytes * times for page, times in repeated))


def _open(source: Source, name: str) -> tifffile.TiffFile:
    tiff = tifffile.TiffFile(source.open(), name=name, **_ALONE)  # type: ignore[arg-type]
    return source.cleanup.enter_context(tiff)


def _ome_file_name(source: Source, xml: str) -> str:
    """The name that an OME file knows itself by, provided that it names no other."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return ""
    source.require_pages(sum(map(_least_planes, root.iterfind("{*}Image/{*}Pixels"))))
    if (companion := root.find("{*}BinaryOnly")) is not None:
        how = f"its description is in {companion.get('MetadataFile')!r}"
        raise source.points_elsewhere(how, _SAVE_AS_ONE)
    files = {e.text: e.get("FileName", "") for e in root.iterfind(".//{*}TiffData/{*}UUID")}
    own = root.get("UUID") or next(iter(files), None)
    if others := [name for uuid, name in files.items() if uuid != own]:
        raise source.points_elsewhere(f"some of its planes are in {others[0]!r}", _SAVE_AS_ONE)
    return "" if root.get("UUID") else files.get(own, "")


def _least_planes(pixels: ElementTree.Element) -> int:
    """tifffile lists every plane that is declared. Up to four colours may share one."""
    sizes = (pixels.get(f"Size{axis}", "") for axis in "ZTC")
    depth, times, colours = (int(size) if size.isdecimal() else 1 for size in sizes)
    return depth * times * max(1, colours // 4)


def _declare(source: Source, tiff: tifffile.TiffFile, index: int) -> Array:
    series = tiff.series[index]
    size = math.prod(series.shape)
    source.require_bytes(size * series.dtype.itemsize)
    source.require_bytes(math.prod(series.keyframe.chunks) * series.dtype.itemsize)
    source.require_pages(size // max(1, series.keyframe.size))

    def blocks() -> Iterator[Values]:
        with _refusing_damage():
            if series.transform is not None:
                yield series.asarray()
            elif series.dataoffset is not None:
                stored = series.dtype.newbyteorder(tiff.byteorder)
                yield from raw_blocks(source.open(), series.dataoffset, stored, size)
            else:
                yield from map(_page_values, series)

    axes = _named_axes(series)
    shape = tuple(map(int, series.shape))
    array = Array(str(index), shape, series.dtype, blocks, axes, spacings(tiff, index))
    array.channels = channels(source, tiff, index)
    if _NO_DATA_TAG in series.keyframe.tags:
        fill = series.keyframe.nodata
        array = without_fill(source, array, lambda block: block == fill, f"GDAL_NODATA, {fill}")
    return calibrated(source, array, tiff.imagej_metadata or {})


def _page_values(page: tifffile.TiffPage | tifffile.TiffFrame | None) -> Values:
    if page is None or not any(page.databytecounts):
        raise ValueError("some of the planes that it declares are missing")
    # Some codecs make up the rest of a strip that ends early.
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    if end > page.parent.filehandle.size:
        raise cut_short(page.parent.filehandle.size, end)
    return page.asarray(maxworkers=1)


def _named_axes(series: tifffile.TiffPageSeries) -> str:
    """The axes, unless tifffile made them up for an array that was saved without names."""
    if series.kind == "shaped" and '"axes"' not in series.keyframe.description:
        return "YXS" if series.axes == "YXS" and series.shape[-1] in (3, 4) else ""
    return str(series.axes)


def _are_renditions(series: list[tifffile.TiffPageSeries]) -> bool:
    """Some cameras save one exposure twice: for display, and as raw counts."""
    if len(series) < 2 or any(s.kind != "generic" or len(s) > 1 for s in series):
        return False
    sizes = {(s.keyframe.imagelength, s.keyframe.imagewidth) for s in series}
    distinct = len({s.dtype for s in series}) == len(series)
    return len(sizes) == 1 and distinct and series[0].size == max(s.size for s in series)


def _joined(arrays: list[Array]) -> list[Array]:
    """Frames appended one by one with tifffile are a series each, but are meant as a stack."""
    first = arrays[0]
    alike = all((array.shape, array.dtype) == (first.shape, first.dtype) for array in arrays)
    if len(arrays) == 1 or not alike or (len(first.shape) != 2 and first.axes != "YXS"):
        return arrays
    stack = replace(
        first,
        shape=(len(arrays), *first.shape),
        blocks=lambda: (block for array in arrays for block in array.blocks()),
        axes=first.axes and f"I{first.axes}",
        spacings=[None, *first.spacings],
    )
    return [stack]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs damage and goes on with fewer pages or with zeros. That is a misread."""
    complaints = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if _is_about_pixels(record):
                complaints.append(record.getMessage())

    logger, collector = logging.getLogger("tifffile"), Collector()
    logger.addHandler(collector)
    try:
        yield
    finally:
        logger.removeHandler(collector)
    if complaints:
        raise ValueError(f"it is damaged or incomplete: {complaints[0].split('> ', 1)[-1]}")


def _is_about_pixels(record: logging.LogRecord) -> bool:
    words = ("offset", "corrupt", "missing", "failed to read", "failed to reshape", "bytecount")
    message = record.getMessage().lower()
    # A broken tag costs only itself, unless it is the description, which gives the axes.
    is_minor = "tifftag" in message and "tifftag 270 " not in message
    return not is_minor and any(word in message for word in words)
