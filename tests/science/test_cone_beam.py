"""The cone beam, against the lengths of rays through spheres."""

import numpy as np
import pytest

from models.common.errors import InputError
from models.kernels import slabs
from models.operators.domain import Placement
from models.physics.cone_beam.instrument import ConeBeamInstrument
from models.physics.operator import build_operator
from tests.direct import invert, simulate
from tests.in_process import inversion_plan
from tests.science.dense import assert_close

ROWS, CELLS, TO_AXIS, TO_DETECTOR = 24, 32, 60.0, 90.0
# x, y, z, the radius and the density.
SPHERES = [(0, 0, 0, 10, 0.02), (4, -3, 3, 4, 0.03), (-5, 2, -4, 3, 0.04)]
TURN = np.arange(0, 360, 9.0)


def scanner(angles=TURN, **fields):
    lengths = {"source_to_axis": TO_AXIS, "source_to_detector": TO_DETECTOR}
    cone = {"kind": "tomography", "beam": "cone", "angles_deg": angles, "detector_spacing": 1.5}
    return cone | lengths | fields


def chords(
    angles=TURN,
    center=(CELLS - 1) / 2,
    center_row=(ROWS - 1) / 2,
    row_spacing=1.5,
    tilt_deg=0,
    spheres=SPHERES,
):
    t = np.radians(angles)[:, None, None]
    v, u = np.ogrid[:ROWS, :CELLS]
    place = (u - center) * 1.5 + 1j * (v - center_row) * row_spacing
    place = place * np.exp(1j * np.radians(tilt_deg))
    ray = np.stack(np.broadcast_arrays(place.real, TO_DETECTOR, place.imag), -1)
    ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
    total = 0
    for x, y, z, radius, density in spheres:
        seen = (x * np.cos(t) + y * np.sin(t), TO_AXIS - x * np.sin(t) + y * np.cos(t), z)
        miss = np.cross(np.stack(np.broadcast_arrays(*seen), -1), ray)
        total += 2 * density * np.sqrt((radius**2 - np.square(miss).sum(-1)).clip(0))
    return total


@pytest.fixture(scope="module")
def volume():
    z, y, x = np.ix_(*((np.arange(3 * n) - (3 * n - 1) / 2) / 3 for n in (ROWS, CELLS, CELLS)))
    fine = sum(
        d * ((x - a) ** 2 + (-y - b) ** 2 + (z - c) ** 2 < r**2) for a, b, c, r, d in SPHERES
    )
    return fine.reshape(ROWS, 3, CELLS, 3, CELLS, 3).mean((1, 3, 5))


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def quick_look(frames, operator):
    return invert(frames, operator, estimator="analytic")


@pytest.mark.parametrize(
    "fields", [{}, {"center": 17.2, "center_row": 9.0, "row_spacing": 1.2}, {"tilt_deg": 9}]
)
def test_projections_are_the_chords_through_spheres(volume, fields):
    projected = simulate(volume, scanner(TURN[::5], **fields))["measurement"]
    assert error(projected, chords(TURN[::5], **fields)) < 0.06


def test_torch_projects_as_the_kernel_does(random, monkeypatch):
    scan = ConeBeamInstrument(np.arange(5.0), 11, fan=(30.0, 40.0), beyond=(2, 1, 1))
    fast = build_operator(scan, (5, 9, 13), Placement())
    monkeypatch.setattr(slabs, "compiled", lambda *_: None)
    plain = build_operator(scan, (5, 9, 13), Placement())
    f = fast.placement.tensor(random.random((2, *fast.domain.shape)))
    assert_close((g := fast.forward(f)).numpy(), plain.forward(f).numpy(), 1e-5)
    assert_close(fast.adjoint(g).numpy(), plain.adjoint(g).numpy(), 1e-5)


@pytest.mark.parametrize("angles", [TURN, np.arange(0, 216, 6.0)], ids=["full", "short"])
def test_fdk_recovers_the_densities(volume, angles):
    result = quick_look(chords(angles), scanner(angles))
    assert error(result["mean"], volume) < 0.17
    assert result["mean"][volume > 0.019].mean() == pytest.approx(
        volume[volume > 0.019].mean(), 0.04
    )
    assert not result.warnings


def test_a_horizontal_axis_is_a_transposed_frame():
    upright = quick_look(chords(), scanner())["mean"]
    turned = quick_look(chords().swapaxes(1, 2), scanner(rotation_axis="horizontal"))["mean"]
    np.testing.assert_allclose(turned, upright, atol=1e-6)


def test_raw_counts_need_no_flat_no_axis_and_no_direction(volume, random):
    beam = 20_000 * (1 - 0.1 * np.linspace(-1, 0.5, CELLS) ** 2)
    counts = random.poisson(beam * np.exp(-chords(center=17.3)))
    result = quick_look(counts, scanner(-TURN))
    assert set(result.warnings) == {"flat_estimated", "axis_found", "rotation_reversed"}
    assert result.summary["center"] == pytest.approx(17.3, abs=0.2)
    assert error(result["mean"], volume) < 0.2
    as_given = inversion_plan(
        measurement=counts, operator=scanner(flat=False, check_geometry=False)
    )
    assert (as_given.measurement.instrument.flat, as_given.notices) == (None, [])


@pytest.mark.parametrize("tilt", [0, 4, -3.5])
def test_a_tilted_axis_is_found(tilt, random):
    column = [(*random.uniform(-4, 4, 2), z, 6, 0.02) for z in range(-12, 13, 3)]
    frames = chords(center=16.2, tilt_deg=tilt, spheres=column)
    found = quick_look(frames + random.normal(0, 0.002, frames.shape), scanner())
    assert found.summary.get("tilt_deg", 0) == pytest.approx(tilt, rel=0.2)
    assert found.summary["center"] == pytest.approx(16.2, abs=0.15)
    untilted = quick_look(chords(spheres=column), scanner(check_geometry=False))["mean"]
    assert error(found["mean"][2:-2], untilted[2:-2]) < 0.1


def test_flats_and_darks_among_the_frames_and_binning(volume):
    frames = 100 + 5000 * np.exp(-chords()).repeat(2, 1).repeat(2, 2)
    flat, dark = np.full_like(frames[:1], 5100), np.full_like(frames[:1], 100)
    key = np.r_[2, 1, np.zeros(len(TURN)), 1]
    operator = scanner(image_key=key, bin=2, detector_spacing=0.75, pixel_size=1)
    # Without noise, the air is a plateau, which would pass for clipping.
    unscreened = {"estimator": "analytic", "noise": {"kind": "gaussian", "outliers": False}}
    result = invert(np.concatenate([dark, flat, frames, flat]), operator, **unscreened)
    plain = quick_look(chords(), scanner())
    np.testing.assert_allclose(result["mean"], plain["mean"], atol=1e-5)


def test_a_sample_taller_than_the_result_is_solved_for():
    rod = np.broadcast_to(chords()[:, ROWS // 2, None], (len(TURN), ROWS, CELLS))
    margins = [
        inversion_plan(measurement=frames, operator=scanner()).measurement.instrument.margins[0]
        for frames in (chords(), rod)
    ]
    assert margins[0] == (0, 0)
    assert min(margins[1]) >= 2


@pytest.mark.parametrize(
    ("operator", "words"),
    [
        (scanner(TURN[1:]), "one angle for each frame"),
        (scanner(source_to_axis=None, source_to_detector=None), "needs source_to_axis"),
        (scanner(flat=np.ones((5, 5))), "rows and cells"),
        (scanner(center_row=500), "far outside"),
    ],
)
def test_refusals(operator, words):
    with pytest.raises(InputError, match=words):
        inversion_plan(measurement=chords(), operator=operator)


def test_angles_on_another_axis_are_not_taken_for_rows():
    scan = ConeBeamInstrument(np.zeros(ROWS))
    assert scan.data_layout((2, ROWS, ROWS, CELLS), "TAYX", "measurement").core == (1, 2, 3)
    with pytest.raises(InputError, match="its axes are ZAX"):
        scan.data_layout((ROWS, ROWS, CELLS), "ZAX", "measurement")
