"""A microscope's optics, as a request gives them and its file completes them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool

from models.common.errors import InputError, Notice, NotStatedError
from models.physics.convolution.diffraction import Confocal, Objective
from models.physics.convolution.microscope import Microscope
from models.specs.base import Number, Spec
from models.specs.measurement_file import MeasurementFile, listed

_Index = Annotated[Number, Field(ge=1, le=2.5)]
_Wavelength = Annotated[Number, Field(ge=100, le=3000)]
_Length = Annotated[Number, Field(ge=0.001, le=100)]
_OF_ANY_MICROSCOPE = ("microscope", "na", "immersion_index", "emission_nm")
_OF_A_CONFOCAL = ("excitation_nm", "pinhole_au")
_USUAL_MEDIA = ((0.95, 1.0), (1.27, 1.333), (1.5, 1.518))
"""Air, water and oil, each after the highest NA that is usual in it."""
_STOKES_RATIO = 0.94  # Excitation over emission, for the common dyes.
_NOT_MODELLED = {
    "sted": "STED",
    "light_sheet": "a light sheet",
    "structured_illumination": "structured illumination",
    "slit_confocal": "a slit-scanning confocal",
}
_MOST_PER_TWO_PHOTONS = 2.1
"""Excitation over emission. Two photons cannot give light of less than half their wavelength."""
_MOST_SCANNER_MAGNIFICATION = 4.0  # Between the objective's image and the pinhole.


class Optics(Spec):
    """Whatever is left out is taken from the measurement's file."""

    microscope: Literal["widefield", "confocal", "multiphoton"] | None = Field(
        None, description="Its type."
    )
    na: Number | None = Field(None, ge=0.01, le=2, description="The numerical aperture.")
    immersion_index: _Index | None = Field(
        None, description="The refractive index of the immersion medium."
    )
    sample_index: _Index | None = Field(None, description="Default: the immersion's.")
    emission_nm: _Wavelength | None = Field(None, description="The wavelength that is detected.")
    excitation_nm: _Wavelength | None = Field(
        None, description="The wavelength that lights the sample, in a scanning microscope."
    )
    pinhole_au: Number | None = Field(None, ge=0.01, le=100, description="In Airy units.")
    voxel_um: list[_Length] | None = Field(
        None, min_length=2, max_length=3, description="Of the measurement: [z, y, x] or [y, x]."
    )
    depth_um: Number | None = Field(
        None, ge=0, le=2000, description="Below the coverslip. Default: half the stack's."
    )
    vertical_section: StrictBool | None = Field(
        None, description="The picture is (z, x), of a scene that does not change along y."
    )

    def taken_from(
        self, channel: Mapping[str, Any], file: MeasurementFile, downsample: int
    ) -> dict[str, Any]:
        """The fields that it lacks and the file has."""
        if (kind := self.microscope or channel.get("microscope")) in _NOT_MODELLED:
            raise InputError(
                "optics_not_modelled",
                f"{file.field_name}: its file states {_NOT_MODELLED[str(kind)]}, whose PSF cannot "
                "be computed from optics. Give `psf` or `beads`, or name a `microscope` to be "
                "used in its place.",
            )
        is_scanned = kind != "widefield"
        stated = {n: channel.get(n) for n in _OF_ANY_MICROSCOPE + _OF_A_CONFOCAL * is_scanned}
        if kind in ("confocal", None) and not (self.pinhole_au or stated["pinhole_au"]):
            stated["pinhole_au"] = self._likely_pinhole(channel, file)
        voxel = self.voxel_um or _voxel(file, downsample if file.is_truth else 1)
        stated["voxel_um"] = voxel
        stated["vertical_section"] = set(file.grid.axes) & set("ZYX") == set("ZX")
        if self.sample_index and voxel and len(voxel) == 3 and len(shape := file.shape) > 2:
            axes = file.grid.axes
            stated["depth_um"] = voxel[0] * shape[axes.index("Z") if "Z" in axes else -3] / 2
        return {name: v for name, v in stated.items() if v and getattr(self, name) is None}

    def _likely_pinhole(self, channel: Mapping[str, Any], file: MeasurementFile) -> float | None:
        """From its physical size, in a scanner that does not state its own magnification."""
        if not (diameter := channel.get("pinhole_um")):
            return None
        na, emission = self.na or channel.get("na"), self.emission_nm or channel.get("emission_nm")
        units, limits = 1.0, ""
        if na and emission and (magnification := channel.get("magnification")):
            most = diameter / magnification / (1.22 * emission / 1000 / na)
            least = most / _MOST_SCANNER_MAGNIFICATION
            units = max(0.01, round(min(max(1.0, least), most), 2))
            limits = f" It may be {least:.2g} to {most:.2g} Airy units."
        message = (
            f"The file states a pinhole of {diameter:.3g} µm, but not how its scanner magnifies."
            f"{limits} So pinhole_au {units:g} was assumed. Give it."
        )
        if (notice := Notice("optics_assumed", message)) not in file.notices:
            file.notices.append(notice)
        return units

    def with_fields(self, fields: Mapping[str, Any], field: str) -> Self:
        try:
            return self.model_validate({**dict(self), **fields})
        except ValueError:
            raise InputError(
                "invalid_optics",
                f"{field}: the measurement's file states {listed(fields)}, which no microscope "
                "has. Give the right values.",
            ) from None

    def resolve(self, downsample: int, field: str) -> tuple[Microscope, list[Notice]]:
        """On the scene's grid, which is `downsample` times as fine as the measurement's."""
        # A multiphoton microscope collects all the light, so its laser alone sets the PSF.
        is_multiphoton = self.microscope == "multiphoton"
        wavelength_nm = getattr(
            self, needed := "excitation_nm" if is_multiphoton else "emission_nm"
        )
        if not (self.na and wavelength_nm and self.voxel_um):
            lacking = [n for n in ("na", needed, "voxel_um") if not getattr(self, n)]
            raise NotStatedError(
                "optics_needed",
                f"{field}: neither it nor the measurement's file states {' or '.join(lacking)}. "
                f"Give {'them' if lacking[1:] else 'it'}.",
            )
        assumed = self._assumptions(self.na, wavelength_nm)
        given: dict[str, Any] = {**dict(self), **assumed}
        if self.na >= (immersion := given["immersion_index"]):
            raise InputError(
                "invalid_optics",
                f"{field}.na: {self.na:g} is not below immersion_index, {immersion:g}. Check both.",
            )
        objective = Objective(
            self.na, immersion, self.sample_index or immersion, self.depth_um or 0
        )
        confocal = None
        if given["microscope"] == "confocal":
            confocal = Confocal(given["excitation_nm"] / 1000, given["pinhole_au"])
        voxel = tuple(size / downsample for size in self.voxel_um)
        wavelength, is_section, photons = wavelength_nm / 1000, bool(self.vertical_section), 1
        if is_multiphoton:
            ratio = wavelength_nm / (self.emission_nm or wavelength_nm)
            photons = 3 if ratio > _MOST_PER_TWO_PHOTONS else 2
        microscope = Microscope(
            objective, wavelength, confocal, voxel, is_section, field, photons, bool(assumed)
        )
        message = f"{field}: nothing stated it, so {listed(assumed)} was assumed. Give it."
        return microscope, [Notice("optics_assumed", message)] if assumed else []

    def _assumptions(self, na: float, emission_nm: float) -> dict[str, Any]:
        usual: dict[str, Any] = {
            "microscope": "confocal" if self.pinhole_au else "widefield",
            "immersion_index": next((n for most, n in _USUAL_MEDIA if na <= most), 1.78),
        }
        if (self.microscope or usual["microscope"]) == "confocal":
            usual |= {"excitation_nm": _STOKES_RATIO * emission_nm, "pinhole_au": 1.0}
        return {name: value for name, value in usual.items() if getattr(self, name) is None}


def _voxel(file: MeasurementFile, factor: int) -> list[float] | None:
    """With a depth if the file has several planes along Z."""
    grid, shape = file.grid, file.shape
    axes = grid.axes or "ZYX"[-len(shape) :].rjust(len(shape))
    steps = {n: step and step.in_unit("um") for n, step in zip(axes, grid.steps, strict=False)}
    planes = dict(zip(axes, shape, strict=True))
    if planes.get("Y") == 1:  # One row has no step along Y.
        steps["Y"] = steps.get("Y") or steps.get("X")
    names = "YX" if planes.get("Z", 1) == 1 else "ZYX" if "Y" in planes else "ZX"
    sizes = [steps.get(name) for name in names]
    return [size * factor for size in sizes if size] if all(sizes) else None
