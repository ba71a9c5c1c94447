"""What CT scanners state of their projections: Xradia's shifts, Nikon's and SkyScan's logs."""

import numpy as np
import pytest

from tests.formats import samples, vendor_samples
from tests.formats.planning import planned

FRAMES = np.random.default_rng(0).integers(20_000, 50_000, (6, 8, 20)).astype("u2")
SCAN = {"kind": "tomography", "center": 9.5, "check_geometry": False}
NIKON = """[XTekCT]
Name=part 7
InputSeparator=_
SrcToObject=20.0
SrcToDetector=80.0
DetectorPixelsX=20
DetectorPixelsY=8
DetectorPixelSizeX=0.2
WhiteLevel=60000.0
Units=mm
Projections=6
InitialAngle=5
AngularStep=60.0
[Xrays]
XraykV=100
""".replace("\n", "\r\n")
SKYSCAN = """[System]
Scanner=SkyScan1275
Camera Pixel Size (um)=100.0
[Acquisition]
Filename Prefix=bone_~00
Number Of Files=  7
Number Of Rows= 8
Number Of Columns= 20
Camera binning=2x2
Object to Source (mm)=20.000
Camera to Source (mm)=80.0
Image Pixel Size (um)=50.00
Rotation Step (deg)=60.000
Scanning Trajectory=ROUND
[Reconstruction]
Pixel Size (um)=100.0
"""
MEASURED = [0.0, 60.5, 119.5, 180.0, 241.0, 300.0]


def codes(file):
    return [warning["code"] for warning in file["warnings"]]


def folder(pattern, first, others, frames=FRAMES):
    files = {pattern.format(first + n): samples.tiff(frame) for n, frame in enumerate(frames)}
    return samples.zipped({f"scan/{name}": content for name, content in (files | others).items()})


def nikon(others=None, frames=FRAMES):
    return folder("part 7_{:04}.tif", 1, {"part 7.xtekct": NIKON} | (others or {}), frames)


def skyscan(log=SKYSCAN, frames=FRAMES):
    others = {"bone_~00.log": log, "bone_~00_rec.log": log}
    others |= dict.fromkeys(("bone_~00arc.tif", "bone_~00_rec0001.tif"), samples.tiff(FRAMES[0]))
    return folder("bone_~00{:08}.tif", 0, others, frames)


@pytest.mark.parametrize(("content", "start"), [(nikon, 5), (skyscan, 0)])
def test_a_log_gives_the_whole_cone(gateway, content, start):
    file = gateway.upload(content())
    np.testing.assert_array_equal(gateway.array(file), FRAMES)
    scan = planned(gateway, file, SCAN | {"beam": "cone"})[0].measurement.instrument
    assert (scan.fan, scan.unit) == ((20, 80), "mm")
    assert (scan.detector_spacing, scan.pixel_size) == pytest.approx((0.2, 0.05))
    np.testing.assert_allclose(np.degrees(scan.angles), start + 60 * np.arange(6))
    if content is nikon:
        np.testing.assert_allclose(
            scan.for_slice(0).recording.prepare(FRAMES * 1.0), -np.log(FRAMES / 6e4)
        )


@pytest.mark.parametrize(
    ("name", "heading", "row"),
    [
        ("part 7.ang", "Proj\tAngle(deg)", "{}:\t{:07.3f}"),
        (
            "_ctdata.txt",
            "Projections\tFrames\n9\t1\nProjection\tAngle(deg)\tTime(s)",
            "{}\t{}\t1.5",
        ),
    ],
)
def test_nikon_s_measured_angles_come_before_the_planned_ones(gateway, name, heading, row):
    rows = [row.format(n, angle) for n, angle in enumerate(MEASURED, 1)]
    file = gateway.upload(nikon({name: "\r\n".join([heading, *rows])}))
    assert (file["arrays"][0]["scan"]["angles_deg"], codes(file)) == ([5 + a for a in MEASURED], [])


def test_each_projection_has_the_angle_of_its_own_number(gateway):
    files = {f"part 7_{n:04}.tif": samples.tiff(FRAMES[n - 1]) for n in (1, 2, 5)}
    file = gateway.upload(samples.zipped(files | {"part 7.xtekct": NIKON}))
    assert file["arrays"][0]["scan"]["angles_deg"] == [5, 65, 245]


@pytest.mark.parametrize(
    ("content", "has_angles"),
    [
        (lambda: nikon(frames=FRAMES[:, ::2, ::2]), True),
        (lambda: skyscan(SKYSCAN.replace("ROUND", "SPIRAL")), False),
        (lambda: folder("slice{}.tif", 1, {"part 7.xtekct": NIKON}), False),
    ],
    ids=["binned", "helical", "reconstructed"],
)
def test_a_log_that_does_not_fit_its_pictures_is_not_used(gateway, content, has_angles):
    file = gateway.upload(content())
    scan = file["arrays"][0]["scan"]
    assert (bool(scan["angles_deg"]), scan["detector_spacing_mm"]) == (has_angles, 0)
    assert "log_not_used" in codes(file)


@pytest.mark.parametrize("log", [NIKON, SKYSCAN])
def test_a_log_alone_asks_for_its_projections(gateway, log):
    assert "with its projections" in gateway.refusal(log.encode(), 422, "external_reference")


def _blob(down=0.0, across=0.0):
    rows, cells = np.ogrid[:24, :32]
    return 0.8 * np.exp(-((rows - 11 - down) ** 2 + (cells - 17 - across) ** 2) / 18)


def test_a_txrm_s_shifts_move_the_sample_and_leave_the_flat_field(gateway):
    """A shift says how far to move the projection, so the sample lay the other way."""
    down, across = [0, 0.25, -0.3, 2.2], [0.26, -0.94, 1.28, -3.1]
    flat = np.random.default_rng(1).uniform(20_000, 40_000, (24, 32))
    frames = np.array([flat * np.exp(-_blob(-y, -x)) for y, x in zip(down, across, strict=True)])
    content = vendor_samples.xradia(
        frames.astype("u2"), [0, 45, 90, 135], flat, shifts=(down, across)
    )
    file = gateway.upload(content)
    np.testing.assert_array_equal(gateway.array(file), frames.astype("u2"))

    def line_integrals(select):
        plan, _ = planned(gateway, file, SCAN | {"beam": "parallel"}, select)
        stack = plan.measurement
        rows = [
            stack.instrument.for_slice(row).recording.prepare(stack[row] * 1.0) for row in range(24)
        ]
        return np.stack(rows, axis=1)

    for select in (None, "data"):
        errors = line_integrals(select) - _blob()
        assert np.nanmax(np.abs(errors)) < 0.01
    unseen = np.zeros(frames.shape, bool)
    unseen[1, :, -1] = unseen[2, :, 0] = unseen[3, :, -3:] = unseen[3, :2] = True
    np.testing.assert_array_equal(np.isnan(errors), unseen)
    assert np.abs(line_integrals("unaligned") - _blob()).max() > 0.3
    assert codes(file) == ["alignment_applied"]


def test_every_row_is_seen_though_all_shifts_go_one_way(gateway):
    content = vendor_samples.xradia(FRAMES, shifts=([2, 3, 2, 2, 4, 2], [0] * 6))
    aligned = gateway.read(content, "aligned")
    np.testing.assert_allclose(aligned[0], FRAMES[0], rtol=1e-6)
    np.testing.assert_allclose(aligned[4, 2:], FRAMES[4, :-2], rtol=1e-6)


def test_a_dead_pixel_of_the_flat_does_not_move_with_the_sample(gateway):
    flat = np.full((8, 20), 1000)
    flat[3, 7] = 0
    frames = np.array([flat // 2] * 2, "u2")
    content = vendor_samples.xradia(frames, flat=flat, shifts=([0, 0], [0.4, -0.4]))
    np.testing.assert_allclose(gateway.read(content, "aligned"), frames, rtol=1e-5)
