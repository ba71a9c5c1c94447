"""Nikon ND2. Each stage position is one array."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from nd2 import ND2File

from store.errors import FormatError
from store.formats.acquisition import Channel, Microscope
from store.formats.base import Array, Spacing, Values, spacing
from store.formats.optics import channel, color_of
from store.formats.series import image, selectable
from store.formats.source import Source

_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "P"}
_CHUNK_MAGIC = b"\xda\xce\xbe\x0a"
_LAST_CHUNK = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_LAST_BOX = b"LABORATORY IMAGING ND BOX MAP 00"
_MICROSCOPES: dict[str, Microscope] = {  # The first that a channel has counts.
    "transmitDetector": "",
    "multiphoton": "multiphoton",
    "SIM": "structured_illumination",
    "iSIM": "structured_illumination",
    "sweptFieldConfocalSlit": "slit_confocal",
    "laserScanConfocal": "confocal",
    "spinningDiskConfocal": "confocal",
    "sweptFieldConfocalPinhole": "confocal",
}
_WIDEFIELD = {"camera", "fluorescence", "brightfield", "phaseContrast", "diContrast"}


def read(source: Source) -> list[Array]:
    _require_ending(source)
    file = source.cleanup.enter_context(ND2File(source.path))
    about = file.attributes
    if about.compressionType == "lossy":
        raise ValueError("it has lossy compression. Save it from NIS-Elements without")
    loops = [(_LOOPS.get(loop.type, "U"), loop.count) for loop in file.experiment]
    colours = file.components_per_channel
    frame = [("C", about.componentCount // colours), ("Y", about.heightPx)]
    frame += [("X", about.widthPx or 1), ("S", colours)]
    source.require_pages(count := math.prod(size for _, size in loops))
    source.require_bytes(count * math.prod(size for _, size in frame) * file.dtype.itemsize)
    numbers = np.arange(count).reshape([size for _, size in loops])
    letters = [axis for axis, _ in loops]
    names, positions = [""], [numbers]
    if "P" in letters:
        at = letters.index("P")
        points: Any = file.experiment[at].parameters
        names = [point.name or "" for point in points.points]
        positions = list(np.moveaxis(numbers, at, 0))
        del loops[at]
    missing, described = _missing_frames(source, file, count), _described_channels(source, file)
    scale, channels = _spacings(file, described), list(map(_channel, described))

    def position(name: str, frames: list[int]) -> Array:
        has_gaps = not missing.isdisjoint(frames)
        dtype = np.result_type(file.dtype, np.float32) if has_gaps else file.dtype

        def blocks() -> Iterator[Values]:
            for index in frames:
                if index in missing:
                    yield np.full([size for _, size in frame], np.nan, dtype)
                else:  # Copied, or the view would keep the file mapped.
                    yield np.array(file.read_frame(index), dtype)

        return image(name, [*loops, *frame], dtype, blocks, scale, channels)

    names += [""] * (len(positions) - len(names))
    arrays = [position(n, p.ravel().tolist()) for n, p in zip(names, positions, strict=False)]
    return selectable(source, arrays, "stage positions")


def _require_ending(source: Source) -> None:
    with source.path.open("rb") as stream:
        is_modern = stream.read(len(_CHUNK_MAGIC)) == _CHUNK_MAGIC
        stream.seek(max(0, source.path.stat().st_size - 40))
        ending = stream.read()
    if is_modern and not ending.startswith(_LAST_CHUNK):
        raise ValueError("it is cut short, or was not finished. Copy it again")
    if not is_modern and not ending.startswith(_LAST_BOX):
        raise FormatError(
            "unknown_format",
            f"{source.label} is a JPEG 2000 picture, which is not read, or an early Nikon ND2 "
            "that is cut short. Save it as TIFF, or copy it again.",
        )


def _missing_frames(source: Source, file: ND2File, count: int) -> set[int]:
    """The library gives zeros for these without a word, and says which only in private."""
    if file.is_legacy:
        return set()
    reader: Any = file._rdr
    stream, size, missing = source.open(), source.path.stat().st_size, set()
    for index in range(count):
        offset, length = reader.chunkmap.get(name := b"ImageDataSeq|%d!" % index, (None, 0))
        if offset is None:
            missing.add(index)
            continue
        stream.seek(offset)
        head = stream.read(16 + len(name))
        if not (head.startswith(_CHUNK_MAGIC) and head.endswith(name)) or offset + length > size:
            raise ValueError(f"frame {index} is damaged")
    if len(missing) == count:
        raise ValueError("it holds no frames")
    if b"ImageDataSeq|%d!" % count in reader.chunkmap:
        source.warn("frames_skipped", f"It holds more frames than the {count} of its experiment.")
    if missing:
        source.warn(
            "not_acquired",
            f"{len(missing)} of {count} frames were never acquired. They count as not measured.",
        )
    return missing


def _spacings(file: ND2File, described: list[Any]) -> dict[str, Spacing | None]:
    found = {}
    if described:
        volume = described[0].volume
        for axis, step, known in zip(
            "XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True
        ):
            found[axis] = spacing(step, "µm") if known else None
    for loop in file.experiment:
        if loop.type == "ZStackLoop":
            found["Z"] = spacing(abs(loop.parameters.stepUm), "µm")
        elif loop.type in ("TimeLoop", "NETimeLoop"):
            phases: Any = (
                loop.parameters.periods if loop.type == "NETimeLoop" else [loop.parameters]
            )
            if len(phases) == 1:
                found["T"] = spacing((phases[0].periodDiff.avg or phases[0].periodMs) / 1e3, "s")
    return found


def _described_channels(source: Source, file: ND2File) -> list[Any]:
    planes = [] if file.is_legacy else _planes(file)
    if not (planes or file.is_legacy):
        return []
    try:
        for plane in planes:
            # The library fails on a channel that has no dye, such as a brightfield one.
            plane["pFluorescentProbe"] = plane.get("pFluorescentProbe") or {"m_sName": ""}
        return list(file.metadata.channels or ())
    except (AttributeError, LookupError, TypeError, ValueError):
        source.warn(
            "axes_unknown", "Its description cannot be read, so it has no pixel size and no optics."
        )
        return []


def _planes(file: ND2File) -> list[dict[str, Any]]:
    """What the library makes its channels from."""
    reader: Any = file._rdr
    picture = reader._cached_raw_metadata().get("sPicturePlanes", {})
    return list((picture.get("sPlaneNew") or picture.get("sPlane") or {}).values())


def _channel(described: Any) -> Channel:
    dye, microscope = described.channel, described.microscope
    kind = _microscope(set(microscope.modalityFlags))
    return channel(
        dye.name,
        kind,
        color=color_of(*dye.color[:3]),
        na=microscope.objectiveNumericalAperture,
        magnification=microscope.objectiveMagnification,
        immersion=(microscope.immersionRefractiveIndex,),
        emission_nm=dye.emissionLambdaNm,
        excitation_nm=dye.excitationLambdaNm,
        pinhole_um=microscope.pinholeDiameterUm if kind else None,
        pinhole_in_image_plane=True,  # Nikon's scanners add no magnification of their own.
    )


def _microscope(flags: set[str]) -> Microscope:
    if flags and flags <= _WIDEFIELD:
        return "widefield"
    return next((kind for flag, kind in _MICROSCOPES.items() if flag in flags), "")
