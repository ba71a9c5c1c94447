"""A typed field leaves the rest of what a file states in force, and a table keeps its zero."""

import h5py
import numpy as np
import pytest

from tests.formats import samples, vendor_samples
from tests.formats.planning import planned

FRAMES = np.random.default_rng(0).integers(400, 900, (12, 6, 20)).astype("u2")
ANGLES = np.arange(12) * 30.0
SCAN = {"kind": "tomography", "center": 9.5, "check_geometry": False}
TYPED = SCAN | {"angles_deg": ANGLES.tolist()}


@pytest.fixture
def nxtomo(gateway):
    def fill(file):
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.concatenate([FRAMES, FRAMES[:2] * 0 + 1000])
        detector["image_key"], detector["x_pixel_size"] = [0] * 12 + [1, 1], 0.05
        detector["x_pixel_size"].attrs["units"] = "mm"
        file["entry/data/data"] = h5py.SoftLink(detector["data"].name)
        file["entry/sample/rotation_angle"] = np.r_[ANGLES, 0, 0]
        file["entry/sample/rotation_angle"].attrs["units"] = "degree"

    return gateway.upload(samples.hdf5(fill))


@pytest.fixture
def txrm(gateway):
    lengths = {"StoRADistance": -2, "DtoRADistance": 6, "PixelSize": 50}
    return gateway.upload(vendor_samples.xradia(FRAMES, ANGLES, np.full((6, 20), 1000), **lengths))


def contradictions(said):
    return " ".join({one for one in said if one.startswith("contradicts_file")})


@pytest.mark.parametrize("typed", [TYPED, SCAN | {"angles_rad": np.radians(ANGLES).tolist()}])
def test_typed_angles_keep_the_cell_size(gateway, nxtomo, typed):
    plan, said = planned(gateway, nxtomo, typed)
    scan = plan.measurement.instrument
    assert (scan.detector_spacing, scan.pixel_size, scan.unit) == (0.05, 0.05, "mm")
    assert not contradictions(said)


def test_typed_angles_keep_the_flat_and_the_cone(gateway, txrm):
    plan, said = planned(gateway, txrm, TYPED)
    scan = plan.measurement.instrument.for_slice(0)
    assert (scan.fan, plan.result_layout.shape) == ((2, 8), (6, 20, 20))
    np.testing.assert_allclose(scan.recording.prepare(FRAMES * 1.0), -np.log(FRAMES / 1000))
    assert not contradictions(said)


def test_other_angles_are_used_and_named(gateway, nxtomo):
    plan, said = planned(gateway, nxtomo, SCAN | {"angles_deg": (ANGLES / 2).tolist()})
    np.testing.assert_allclose(np.degrees(plan.measurement.instrument.angles), ANGLES / 2)
    assert "angles_deg differs" in contradictions(said)
    assert "165 degrees" in contradictions(said)


@pytest.mark.parametrize(
    ("fields", "fan", "pixel", "named"),
    [
        ({"detector_spacing": 0.2}, (2, 8), 0.05, ""),
        ({"detector_spacing": 100, "unit": "um"}, (2000, 8000), 25, "states 200 um"),
        ({"detector_spacing": 3}, None, 1, "states 0.2 mm, so its other lengths were left out"),
        ({"source_to_axis": 4, "source_to_detector": 8}, (4, 8), 0.1, "source_to_axis is 4"),
    ],
)
def test_each_length_is_taken_by_itself(gateway, txrm, fields, fan, pixel, named):
    plan, said = planned(gateway, txrm, SCAN | fields)
    scan = plan.measurement.instrument
    assert (scan.fan, scan.pixel_size) == (fan and pytest.approx(fan), pytest.approx(pixel))
    assert named in contradictions(said)
    assert bool(named) == bool(contradictions(said))


@pytest.mark.parametrize(
    "offsets",
    [np.arange(-30, 101) / 10, np.arange(100, -31, -1) / 10, np.arange(-30, 101) / 10 + 0.04],
    ids=["rising", "falling", "between samples"],
)
def test_a_response_s_origin_is_the_zero_of_its_table(gateway, offsets):
    def table(axis, values):
        rows = "".join(f"{x:.6g},{y:.9g}\n" for x, y in zip(axis, values, strict=True))
        return gateway.upload(f"wavelength [nm],counts\n{rows}".encode(), "a.csv")

    response = table(offsets, np.exp(-(offsets**2) / 0.5))["id"]
    spectrum = table(500 + np.arange(300) / 10, np.ones(300))
    plan, said = planned(gateway, spectrum, {"kind": "convolution", "psf": response})
    blur = plan.measurement.instrument
    lags = (np.arange(len(blur.psf)) - blur.center[0]) / 10
    assert lags @ blur.psf == pytest.approx(0, abs=1e-3)
    assert lags**2 @ blur.psf == pytest.approx(0.25, rel=0.01)
    assert not any(one.startswith("psf_off_center") for one in said)
