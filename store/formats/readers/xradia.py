"""Zeiss Xradia XRM, TXRM and TXM, as raw counts. The reference and the angles are arrays too."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, takewhile

import numpy as np

from store.errors import FormatError
from store.formats.acquisition import Scan, scan
from store.formats.base import Array, Values, spacing
from store.formats.readers.compound_file import Streams
from store.formats.readers.xradia_alignment import aligned
from store.formats.source import Source

_TYPES = {2: "i1", 3: "u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_IMAGES_PER_FOLDER = 100
_SHIFTS = {"x_shifts": "Alignment/X-Shifts", "y_shifts": "Alignment/Y-Shifts"}


def read(source: Source) -> list[Array]:
    streams = Streams(source)
    if "ImageInfo/ImageWidth" not in streams:
        raise FormatError(
            "unknown_format",
            f"{source.label} is an old or password-protected Office file, such as .xls, or a "
            "damaged Xradia or OIB file. Save it as xlsx, TIFF or a text table, or copy it again.",
        )
    planned = streams.first("ImageInfo/NoOfImages") or 1
    source.require_pages(taken := min(streams.first("ImageInfo/ImagesTaken") or planned, planned))
    paths = [f"ImageData{n // _IMAGES_PER_FOLDER + 1}/Image{n + 1}" for n in range(taken)]
    data = _images(streams, "data", paths, "")
    if taken < planned:
        source.warn("not_acquired", f"The scan stopped after {taken} of its {planned} images.")
    angles = streams.values("ImageInfo/Angles", "<f4")[:taken]
    # A reconstructed volume is the same kind of file, with no turn between its images.
    is_scan = len(angles) == taken and (taken == 1 or np.ptp(angles) > 0)
    pixel = spacing(str(np.float32(streams.first("ImageInfo/PixelSize", "<f4"))), "µm")
    data.axes = ("AYX" if is_scan else "ZYX")[-len(data.shape) :]
    is_volume = "AutoRecon" in streams or "ReconSettings" in streams
    data.spacings = [pixel if is_volume and not is_scan else None, pixel, pixel][-len(data.shape) :]
    data.preferred = True
    arrays = [data, *_reference(streams)]
    if is_scan:
        data.blocks = partial(_watched_for_blanks, source, data.blocks)
        data.scan = _scan(streams, angles, "flat" if len(arrays) > 1 else "")
        per_image = {"angles": "ImageInfo/Angles", **_SHIFTS}
        for name, path in per_image.items():
            if len(values := streams.values(path, "<f4")[:taken]) == taken:
                unit = "deg" if name == "angles" else "pixel"
                arrays.append(Array.of(name, values.squeeze(), unit=unit))
        arrays += _aligned(source, {array.name: array for array in arrays})
    return arrays


def _aligned(source: Source, arrays: dict[str, Array]) -> list[Array]:
    data = arrays["data"]
    if len(data.shape) < 3 or not arrays.keys() >= _SHIFTS.keys():
        return []
    shifts = np.array([arrays[name].load() for name in ("y_shifts", "x_shifts")], float)
    if not np.isfinite(shifts).all():
        raise ValueError("its alignment is damaged. Copy it again")
    if not shifts.any():
        return []
    still = aligned(data, arrays.get("flat"), *shifts)
    data.scan, data.aliases = data.scan | Scan(aligned=still.name), ["unaligned"]
    source.warn(
        "alignment_applied",
        f"It states shifts of up to {np.abs(shifts).max():.2g} pixels between its projections, "
        'which jobs undo. "select": "unaligned" takes the projections as they were recorded.',
    )
    return [still]


def _images(streams: Streams, name: str, paths: list[str], folder: str) -> Array:
    """A reference has its own size and type in its `folder`, or else those of the images."""

    def stated(key: str) -> int:
        places = (f"{folder}/ImageInfo/{key}", f"{folder}/{key}") if folder else ()
        return int(next(filter(None, map(streams.first, (*places, f"ImageInfo/{key}"))), 0))

    if (code := stated("DataType")) not in _TYPES:
        raise ValueError(f"its data type ({code}) is not known")
    dtype, frame = np.dtype(_TYPES[code]), (stated("ImageHeight"), stated("ImageWidth"))

    def blocks() -> Iterator[Values]:
        for path in paths:
            if (values := streams.values(path, dtype)).size != frame[0] * frame[1]:
                raise ValueError(f"{path} is missing or damaged")
            yield values

    return Array(name, (len(paths), *frame) if len(paths) > 1 else frame, dtype, blocks)


def _watched_for_blanks(source: Source, frames: Callable[[], Iterable[Values]]) -> Iterator[Values]:
    """A copy that broke off may have its full size, and the format has no checksum to tell."""
    blank = []
    for index, frame in enumerate(frames()):
        if not frame.any():
            blank.append(index)
        yield frame
    if blank:
        source.warn(
            "unwritten_data",
            f"{len(blank)} of its images hold nothing but zeros, first number {blank[0] + 1}. It "
            "may be damaged: copy it again.",
        )


def _reference(streams: Streams) -> list[Array]:
    several = (f"MultiReferenceData/Image{number}" for number in count(1))
    paths = list(takewhile(streams.__contains__, several)) or ["ReferenceData/Image"]
    if paths[0] not in streams:
        return []
    return [_images(streams, "flat", paths, paths[0].partition("/")[0])]


def _scan(streams: Streams, angles: Values, flat: str) -> Scan:
    """The pixel size that the file states is that at the axis."""
    to_source, to_detector = (
        abs(streams.first(f"ImageInfo/{part}toRADistance", "<f4")) for part in "SD"
    )
    found = scan(angles, angles="angles", flat=flat)
    if not to_source or to_source == to_detector == 1:  # As microscopes with a zone plate write.
        return found
    whole = to_source + to_detector
    at_axis_mm = streams.first("ImageInfo/PixelSize", "<f4") / 1e3
    return found | scan(
        source_to_axis_mm=to_source,
        source_to_detector_mm=whole,
        detector_spacing_mm=at_axis_mm * whole / to_source,
    )
