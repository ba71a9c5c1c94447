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
from store.formats.readers.dicom_places import frame_group, frame_places
from store.formats.slice_order import SliceOrder, order_slices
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
    dtype = pixel_dtype(header, as_float="PixelData" not in header)
    places = frame_places(header, frames)
    is_stack = len(places) > 1
    found = order_slices(source, places) if is_stack else SliceOrder(list(range(frames)))

    def stored_frames() -> Iterator[Values]:
        return iter_pixels(
            source.open() if streams and frames > 1 else header,
            indices=None if found.order == sorted(found.order) else found.order,
            decoding_plugin=dicom_codecs.PLUGIN if dicom_codecs.is_available(syntax) else "",
        )

    low, high = _padding(header, dtype) if samples == 1 else (None, None)
    padded = low is not None and any(((f >= low) & (f <= high)).any() for f in stored_frames())
    dtype = np.dtype(float) if rescaled else np.result_type(dtype, "f4") if padded else dtype

    def blocks() -> Iterator[Values]:
        for index, stored in zip(found.order, stored_frames(), strict=False):
            slope, intercept = rescales[index]
            if by_table:
                frame = apply_modality_lut(stored, header)
            else:
                frame = stored.astype(float) * slope + intercept if rescaled else stored
            if padded:
                frame = np.where((stored >= low) & (stored <= high), np.nan, frame.astype(dtype))
            yield frame

    if padded:
        source.warn(
            "padding",
            "The padding outside the field of view counts as not measured. In a truth, it takes "
            "the lowest value inside.",
        )
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        source.warn("palette_ignored", "The picture has a palette; the values under it were read.")
    if scaling := header.get("DoseGridScaling"):
        source.warn("scaling_not_applied", f"Multiply the values by {scaling} to get the dose.")
    stack = found.axis or ("T" if "FrameTime" in header else "Z")
    sizes = {stack: frames, "Y": int(header.Rows), "X": int(header.Columns), "S": samples}
    axes = "".join(axis for axis, size in sizes.items() if size > 1 or axis in "YX")
    spacings = _spacings(header) | ({"Z": found.step} if is_stack else {})
    array = Array("data", tuple(sizes[axis] for axis in axes), dtype, blocks, axes)
    array.spacings = [spacings.get(axis) for axis in axes]
    array.unit = str(header.get("RescaleType") or ("HU" if header.get("Modality") == "CT" else ""))
    array.place = places[0] if len(places) == 1 else None
    array.volumes, array.preferred, array.padded = found.volumes, bool(found.volumes), padded
    return [array]


def _padding(header: pydicom.Dataset, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """The least and the greatest stored value that stand for padding."""
    prefix = next(keyword for keyword in _PIXELS if keyword in header).removesuffix("Data")
    ends = [header.get(f"{prefix}Padding{end}") for end in ("Value", "RangeLimit")]
    if not isinstance(ends[0], int | float):
        return None, None
    # Scanners write -2000 as the unsigned 63536 too.
    known = np.array([end for end in ends if isinstance(end, int | float)])
    if dtype == np.int16:
        known = known.astype(dtype)
    return known.min(), known.max()


def _rescale(header: pydicom.Dataset, frame: int) -> tuple[float, float]:
    group = frame_group(header, frame, "PixelValueTransformationSequence")
    slope = group.get("RescaleSlope") or 1
    return float(slope), float(group.get("RescaleIntercept") or 0)


def _spacings(header: pydicom.Dataset) -> dict[str, Spacing | None]:
    group = frame_group(header, 0, "PixelMeasuresSequence")
    sizes = group.get("PixelSpacing") or header.get("ImagerPixelSpacing")
    down, across = sizes if np.shape(sizes) == (2,) else (None, None)
    return {
        "Y": spacing(down, "mm"),
        "X": spacing(across, "mm"),
        "Z": spacing(group.get("SpacingBetweenSlices") or group.get("SliceThickness"), "mm"),
        "T": spacing(header.get("FrameTime"), "ms"),
    }
