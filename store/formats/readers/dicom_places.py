"""Where each frame of a DICOM file lies, and what else tells it from its neighbours."""

from typing import Any

import numpy as np
import pydicom

from store.formats.base import SlicePlace

_AXIAL = (1, 0, 0, 0, 1, 0)
_PARTS = {"M": "magnitude", "P": "phase", "R": "real", "I": "imaginary", "W": "water", "F": "fat"}


def frame_group(header: pydicom.Dataset, frame: int, keyword: str) -> Any:
    """Enhanced files keep a setting per frame or for all frames; classic ones, at the top."""
    places = (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0))
    for place, index in places:
        if (groups := header.get(place)) and (found := groups[index].get(keyword)):
            return found[0]
    return header


def frame_places(header: pydicom.Dataset, frames: int) -> list[SlicePlace]:
    """One for each frame, or none at all."""
    if frames > 1 and "PerFrameFunctionalGroupsSequence" not in header:
        return []
    try:
        places = [_place(header, frame) for frame in range(frames)]
    except (TypeError, ValueError):  # Left out or malformed. The pixels do not depend on it.
        return []
    is_sound = all(np.isfinite(place.depth) and any(place.normal) for place in places)
    return places if is_sound else []


def _place(header: pydicom.Dataset, frame: int) -> SlicePlace:
    def get(group: str, keyword: str) -> Any:
        return frame_group(header, frame, f"{group}Sequence").get(keyword)

    position = get("PlanePosition", "ImagePositionPatient")
    orientation = get("PlaneOrientation", "ImageOrientationPatient")
    if not position:
        position, orientation = (0, 0, header.get("SliceLocation")), None
    corner = np.array(position, float).reshape(3)
    directions = np.array(orientation or _AXIAL, float).reshape(2, 3)
    echo_ms = get("MREcho", "EffectiveEchoTime") or header.get("EchoTime")
    echo = f"echo at {float(echo_ms):g} ms" if echo_ms else ""
    numbered = f"echo {number}" if (number := header.get("EchoNumbers")) else ""
    kinds = (_PARTS.get(kind, kind.lower()) for kind in header.get("ImageType") or ())
    part = next((kind for kind in kinds if kind in _PARTS.values()), "")
    part = get("MRImageFrameType", "ComplexImageComponent") or part
    b_value = get("MRDiffusion", "DiffusionBValue")
    moment = (
        get("FrameContent", "TemporalPositionIndex") or header.get("TemporalPositionIdentifier"),
        header.get("TriggerTime"),
        header.get("AcquisitionNumber"),
        header.get("InstanceNumber"),
    )
    return SlicePlace(
        tuple(corner),
        tuple(np.cross(*directions)),
        str(header.get("SeriesInstanceUID", "")),
        (numbered, echo, str(part).lower(), "" if b_value is None else f"b {float(b_value):g}"),
        tuple(float(value or 0) for value in moment),
    )
