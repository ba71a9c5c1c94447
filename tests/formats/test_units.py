"""A unit is understood in every usual spelling, and one that is not is named."""

import numpy as np
import pytest

from models.common.grid import Step
from tests.formats import samples, vendor_samples

FRAMES = np.ones((4, 3, 5), "u2")


def nxtomo(angle_unit="degree", **lengths):
    """Each length is (value, unit), under its path with __ for /."""

    def fill(file):
        file["entry/instrument/detector/data"] = FRAMES
        file["entry/instrument/detector/image_key"] = [0] * 4
        stated = lengths | {"sample__rotation_angle": (np.arange(4.0), angle_unit)}
        for path, (value, unit) in stated.items():
            dataset = file.create_dataset(f"entry/{path.replace('__', '/')}", data=value)
            dataset.attrs.update({"units": unit} if unit else {})

    return samples.hdf5(fill)


def scan_and_warnings(gateway, content):
    file = gateway.upload(content)
    [scan] = (one["scan"] for one in file["arrays"] if one["scan"]["image_key"])
    return scan, [f"{one['code']}: {one['message']}" for one in file["warnings"]]


@pytest.mark.parametrize(
    "size",
    [(6.5, "micrometer"), (6.5e-6, "meter"), (6500, "nm"), (6.5, "μm"), ([6.5] * 4, "Microns")],
)
def test_a_scan_s_length_in_any_spelling(gateway, size):
    scan, said = scan_and_warnings(gateway, nxtomo(instrument__detector__x_pixel_size=size))
    assert (scan["detector_spacing_mm"], said) == (pytest.approx(0.0065), [])


def test_the_sample_s_pixel_is_the_effective_one(gateway):
    pixels = {
        "instrument__detector__x_pixel_size": (6.5, "um"),
        "sample__x_pixel_size": (0.65, "um"),
    }
    scan, _ = scan_and_warnings(gateway, nxtomo(**pixels))
    assert scan["detector_spacing_mm"] == pytest.approx(0.00065)
    cone = {
        "instrument__source__distance": (-0.1, "m"),
        "instrument__detector__distance": (0.3, "m"),
    }
    scan, _ = scan_and_warnings(gateway, nxtomo(**pixels, **cone))
    assert scan["detector_spacing_mm"] == pytest.approx(4 * 0.00065)


@pytest.mark.parametrize(("unit", "words"), [("furlong", "'furlong'"), ("", "no unit")])
def test_a_scan_names_what_it_cannot_convert(gateway, unit, words):
    scan, said = scan_and_warnings(gateway, nxtomo(unit, sample__x_pixel_size=(0.65, unit)))
    assert (scan["detector_spacing_mm"], scan["angles_deg"]) == (0, [])
    for name, warning in zip(("x_pixel_size", "rotation_angle"), said, strict=True):
        assert warning.startswith(f"unknown_unit: 'entry/sample/{name}'")
        assert words in warning


def _imagej(unit):
    return samples.tiff(FRAMES[0], imagej=True, resolution=(4, 4), metadata={"unit": unit})


def _ome(unit):
    pixels = f'PhysicalSizeX="0.25" PhysicalSizeXUnit="{unit}"'
    return samples.ome_tiff(FRAMES, [""], pixels=pixels)


def _dm(unit):
    return vendor_samples.dm(FRAMES[0], scales=[(0.25, unit, 0.0)] * 2)


@pytest.mark.parametrize("write", [_imagej, _ome, _dm, lambda u: vendor_samples.imaris(FRAMES, u)])
def test_a_pixel_s_unit_is_understood_by_the_operators_or_named(gateway, write):
    file = gateway.upload(write("nanometres"))
    step = Step(*(file["arrays"][0][key][-1] for key in ("spacing", "spacing_units")))
    assert (step.in_unit("um"), file["warnings"]) == (pytest.approx(0.00025), [])
    [warning] = gateway.upload(write("furlong"))["warnings"]
    assert (warning["code"], "'furlong'" in warning["message"]) == ("unknown_unit", True)


def test_a_wavelength_in_an_unknown_unit_is_named(gateway):
    channel = 'EmissionWavelength="5" EmissionWavelengthUnit="thou"'
    [warning] = gateway.upload(samples.ome_tiff(FRAMES, [channel]))["warnings"]
    assert warning["message"].startswith("EmissionWavelength has the unit 'thou'")
