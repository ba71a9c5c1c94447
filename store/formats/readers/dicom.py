"""DICOM, in the modality's units. Display settings (window, MONOCHROME1) are not applied."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_modality_lut, get_decoder, iter_pixels
from pydicom.pixels.utils import pixel_dtype

from store.formats.base import Array, Spacing, Values, spacing
from store.formats.readers import dicom_codecs
from store.formats.source import Source

dicom_codecs.register()

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")


def read(source: Source) -> list[Array]:
    header = pydicom.dcmread(source.open(), force=True, defer_size="1 MB")
    if "PixelDataProviderURL" in header:
        raise source.points_elsewhere("its pixels are at a URL", "export it with its pixel data")
    if not any(keyword in header for keyword in _PIXELS):
        raise ValueError("it has no pixel data. It is cut short, or a report or a directory")
    # pydicom reads frame by frame only from a file that is plainly laid out.
    syntax = header.file_meta.get("TransferSyntaxUID")
    streams = header.preamble and syntax and syntax != uid.DeflatedExplicitVRLittleEndian
    if not syntax:
        implicit = header.original_encoding[0]
        syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
        header.file_meta.TransferSyntaxUID = syntax
    get_decoder(syntax)  # Names a compression that is not known.
    frames, samples = int(header.get("NumberOfFrames") or 1), int(header.SamplesPerPixel)
    source.require_pages(frames)
    source.require_bytes(frames * int(header.Rows) * int(header.Columns) * samples)
    rescales = [_rescale(header, frame) for frame in range(frames)]
    by_table = bool(header.get("ModalityLUTSequence"))
    rescaled = by_table or any(rescale != (1, 0) for rescale in rescales)
    dtype = np.dtype(float) if rescaled else pixel_dtype(header, as_float="PixelData" not in header)

    def blocks() -> Iterator[Values]:
        plugin = dicom_codecs.PLUGIN if dicom_codecs.is_available(syntax) else ""
        stored = iter_pixels(
            source.open() if streams and frames > 1 else header, decoding_plugin=plugin
        )
        for (slope, intercept), frame in zip(rescales, stored, strict=False):
            if by_table:
                yield apply_modality_lut(frame, header)
            else:
                yield frame.astype(float) * slope + intercept if rescaled else frame

    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        source.warn("palette_ignored", "The picture has a palette; the values under it were read.")
    if scaling := header.get("DoseGridScaling"):
        source.warn("scaling_not_applied", f"Multiply the values by {scaling} to get the dose.")
    stack = "T" if "FrameTime" in header else "Z"
    sizes = {stack: frames, "Y": int(header.Rows), "X": int(header.Columns), "S": samples}
    axes = "".join(axis for axis, size in sizes.items() if size > 1 or axis in "YX")
    spacings = _spacings(header)
    array = Array("data", tuple(sizes[axis] for axis in axes), dtype, blocks, axes)
    array.spacings = [spacings.get(axis) for axis in axes]
    array.unit = str(header.get("RescaleType") or ("HU" if header.get("Modality") == "CT" else ""))
    array.depth = _depth(header) if frames == 1 else None
    return [array]


def _group(header: pydicom.Dataset, frame: int, keyword: str) -> Any:
    """Enhanced files keep a setting per frame or for all frames; classic ones, at the top."""
    places = (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0))
    for place, index in places:
        if (groups := header.get(place)) and (found := groups[index].get(keyword)):
            return found[0]
    return header


def _rescale(header: pydicom.Dataset, frame: int) -> tuple[float, float]:
    group = _group(header, frame, "PixelValueTransformationSequence")
    slope = group.get("RescaleSlope") or 1
    return float(slope), float(group.get("RescaleIntercept") or 0)


def _spacings(header: pydicom.Dataset) -> dict[str, Spacing | None]:
    group = _group(header, 0, "PixelMeasuresSequence")
    sizes = group.get("PixelSpacing") or header.get("ImagerPixelSpacing")
    down, across = sizes if np.shape(sizes) == (2,) else (None, None)
    return {
        "Y": spacing(down, "mm"),
        "X": spacing(across, "mm"),
        "Z": spacing(group.get("SpacingBetweenSlices") or group.get("SliceThickness"), "mm"),
        "T": spacing(header.get("FrameTime"), "ms"),
    }


def _depth(header: pydicom.Dataset) -> float | None:
    corner, directions = header.get("ImagePositionPatient"), header.get("ImageOrientationPatient")
    if np.shape(corner) != (3,) or np.shape(directions) != (6,):
        return None
    across, down = np.array(directions, float).reshape(2, 3)
    return float(np.cross(across, down) @ np.array(corner, float))
