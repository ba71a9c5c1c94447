"""ImageJ's regions of interest: one `.roi` file, or the zip of them that its ROI Manager saves.

Each becomes a table with a row for each corner, and the columns
y, x, ring, form (0 polygon, 1 ellipse, 2 points), channel, slice, frame, and place in a plain
stack. The last four count from 1, and are 0 where the ROI is not tied to one.
"""

import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from store.formats.base import Array, Values
from store.formats.names import listed
from store.formats.registry import ROI_SIGNATURE, read_head, roi_members
from store.formats.source import Source

_POLYGON, _ELLIPSE, _POINTS = range(3)
_OUTLINES = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
_NOT_READ = (
    "Lines, text, splines and rounded corners are not read. In ImageJ, Edit > Selection has "
    "Line to Area and Interpolate"
)


def read(source: Source) -> list[Array]:
    arrays, skipped = [], []
    for file_name, content in _contents(source):
        roi = ImagejRoi.frombytes(content)
        name = roi.name or PurePosixPath(file_name).stem or "roi"
        if (found := _shape(roi)) is None:
            skipped.append(name)
            continue
        form, rings = found
        place = (form, roi.c_position, roi.z_position, roi.t_position, roi.position)
        rows = [(y, x, n, *place) for n, ring in enumerate(rings) for x, y in ring.tolist()]
        table = np.array(rows, float)
        if not rows or not (np.abs(table) < 2**31).all():
            raise ValueError(f"the ROI {name!r} is damaged")
        arrays.append(Array.of(name, table))
    if skipped and not arrays:
        raise ValueError(f"it encloses no area. {_NOT_READ}")
    if skipped:
        source.warn("rois_skipped", f"Left out: {listed(skipped)}. {_NOT_READ}.")
    return arrays


def _contents(source: Source) -> Iterator[tuple[str, bytes]]:
    if read_head(source.path).startswith(ROI_SIGNATURE):
        source.require_bytes(source.upload_bytes)
        yield source.name, source.path.read_bytes()
        return
    with zipfile.ZipFile(source.path) as archive:
        members = roi_members(archive.infolist())
        source.require_members(len(members))
        source.require_bytes(sum(member.file_size for member in members))
        for member in members:
            yield member.filename, archive.read(member)


def _shape(roi: ImagejRoi) -> tuple[int, list[Values]] | None:
    """Its form, and its rings of [x, y]."""
    is_label = roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE)
    # A fitted ellipse keeps its aspect ratio in the place of a rectangle's rounding.
    is_rounded = roi.roitype == ROI_TYPE.RECT and roi.rounded_rect_arc_size
    if is_label or is_rounded or roi.options & ROI_OPTIONS.SPLINE_FIT:
        return None
    if roi.composite or roi.roitype in (*_OUTLINES, ROI_TYPE.POINT):
        try:
            rings = list(roi.coordinates(multi=True))
        except NotImplementedError:  # A composite with curves.
            return None
        return _POINTS if roi.roitype == ROI_TYPE.POINT else _POLYGON, rings
    # ImageJ measures these two within their whole-pixel bounds.
    left, top, right, bottom = roi.left, roi.top, roi.right, roi.bottom
    if roi.roitype == ROI_TYPE.OVAL:
        return _ELLIPSE, [np.array([[left, top], [right, bottom]])]
    if roi.roitype == ROI_TYPE.RECT:
        return _POLYGON, [np.array([[left, top], [right, top], [right, bottom], [left, bottom]])]
    return None
