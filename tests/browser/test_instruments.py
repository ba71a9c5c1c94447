"""Each kind of instrument from its form, against scenes that are known in closed form."""

import h5py
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import tifffile
from playwright.sync_api import expect

from tests.browser.visitor import PSF, blocks

pytestmark = pytest.mark.browser

CELLS, RADIUS, DENSITY = 32, 5.0, 0.1
RANDOM = np.random.default_rng(0)


def disc_sinogram(degrees, x=8.0, axis=(CELLS - 1) / 2):
    """Of a disc to the right of the axis."""
    miss = np.arange(CELLS) - axis - x * np.cos(np.radians(degrees))[:, None]
    return 2 * DENSITY * np.sqrt(np.clip(RADIUS**2 - miss**2, 0, None))


def raw_scan(path, degrees, flat, dark):
    with h5py.File(path, "w") as file:
        counts = RANDOM.poisson(flat * np.exp(-disc_sinogram(degrees)))
        file["exchange/data"] = dark + counts[:, None].astype(float)
        file["exchange/data_white"] = np.full((2, 1, CELLS), dark + flat)
        file["exchange/data_dark"] = np.full((2, 1, CELLS), dark)
        file["exchange/theta"] = degrees
    return path


def give_table(user, label, name, heading, *columns):
    np.savetxt(
        user.folder / name, np.transpose(columns), delimiter=",", header=heading, comments=""
    )
    user.field(label).set_input_files(user.folder / name)


def test_a_scan_fills_the_form_and_a_saved_scanner_reads_each_scans_own_fields(user, client, http):
    first = raw_scan(user.folder / "first.h5", np.arange(0.0, 180, 6), 20_000.0, 100.0)
    second = raw_scan(user.folder / "second.h5", np.arange(90.0, 270, 9), 50_000.0, 3000.0)
    user.field("Measurement file").set_input_files(first)
    expect(user.page.locator(".notice[role=status]")).to_contain_text("30 angles from 0° to 174°")
    user.field("Save this instrument as (optional)").fill("page-beamline")
    user.check_access()
    user.invert()
    saved = http.get("/v1/operators/page-beamline").json()

    user.open("Invert")
    user.field("Save this instrument as (optional)").fill("page-beamline")
    user.field("Result's width, pixels").fill("0")
    with user.refused(422):
        user.button("Invert").click()
    expect(user.fault_of("Result's width, pixels")).to_contain_text("greater than or equal to 1")
    user.field("Result's width, pixels").fill("8")
    user.button("Invert").click()
    user.button("Keep it").click()
    assert http.get("/v1/operators/page-beamline").json() == saved

    user.field("Measurement file").set_input_files(second)
    user.field("A saved one").check()
    user.field("Saved instrument").select_option("page-beamline")
    mean = client.result(user.invert()).squeeze()
    assert mean[14:18, 22:26].mean() == pytest.approx(DENSITY, rel=0.05)
    assert np.abs(mean[8:24, 4:14]).mean() < 0.05 * DENSITY


def test_a_raw_scan_needs_its_flat_and_a_narrow_result_holds_the_whole_object(user, client):
    counts = RANDOM.poisson(20_000 * np.exp(-disc_sinogram(np.arange(0, 180, 6), x=3)))
    user.give("Measurement file", "counts.npy", counts)
    user.field("What it does").select_option("tomography")
    user.field("Number of angles").fill("31")
    user.field("Step, °").fill("6")
    with user.refused(422):
        user.button("Invert").click()
    expect(user.fault_of("Number of angles")).to_contain_text("The measurement is 30x32")
    user.field("Number of angles").fill("30")
    user.button("Invert").click()
    expect(user.fault_of("Its values are")).to_contain_text("no flat field")
    assert client.jobs("counts.npy") == []

    user.field("Its values are").select_option("raw")
    user.give("Flat field", "flat.npy", np.full(CELLS, 20_000))
    user.field("Result's width, pixels").fill("16")
    user.unfold("Noise and other options")
    user.field("The scene is mostly").select_option("tv")
    mean = client.result(user.invert())
    assert mean.shape == (16, 16)
    assert 4 * mean.sum() == pytest.approx(np.pi * RADIUS**2 * DENSITY, rel=0.05)
    assert mean[7:9, 9].mean() == pytest.approx(DENSITY, rel=0.1)


def test_raw_counts_with_typed_angles_have_their_axis_found(user, client, http):
    counts = RANDOM.poisson(20_000 * np.exp(-disc_sinogram(np.arange(0, 181, 3), x=5, axis=18)))
    user.give("Measurement file", "off-centre.npy", counts)
    user.field("What it does").select_option("tomography")
    user.field("Number of angles").fill("61")
    user.field("Step, °").fill("3")
    user.field("Its values are").select_option("raw")
    user.give("Flat field", "flat.npy", np.full(CELLS, 20_000))
    user.unfold("Noise and other options")
    user.field("Calculation").select_option("analytic")
    job = user.invert()
    assert http.get(f"/v1/jobs/{job}").json()["summary"]["center"] == pytest.approx(18, abs=0.2)
    y, x = np.mgrid[:CELLS, :CELLS] - (CELLS - 1) / 2
    assert np.abs(client.result(job) - DENSITY)[np.hypot(x - 5, y) < 4].max() < 0.15 * DENSITY


def test_a_zinger_is_left_out_unless_the_form_says_to_ignore_such_faults(user, client):
    sinogram = disc_sinogram(np.arange(0, 180, 4)) + RANDOM.normal(0, 0.01, (45, CELLS))
    sinogram[20, 6] = 5
    user.give("Measurement file", "zinger.npy", sinogram)
    user.field("What it does").select_option("tomography")
    user.field("Number of angles").fill("45")
    user.field("Step, °").fill("4")
    cleaned = user.invert()
    assert client.result(cleaned, "excluded")[20, 6] == 1

    user.open("Invert")
    user.unfold("More about the detector")
    user.field("Stripes, zingers and drift").select_option("false")
    assert not client.result(user.invert(), "excluded").any()


def test_a_decay_with_its_response_gives_its_lifetime(user, client):
    times = 0.1 * np.arange(256)
    response = np.exp(-0.5 * ((times - 2) / 0.15) ** 2)
    curve = np.convolve(response, np.exp(-times / 3))[:256]
    counts = RANDOM.poisson(10_000 * curve / curve.max() + 2)
    give_table(user, "Measurement file", "dye.csv", "time [ns],counts", times, counts)
    expect(user.field("What it does")).to_have_value("decay")
    give_table(
        user, "Instrument response (optional)", "irf.csv", "time [ns],counts", times, response
    )
    user.check_access()
    mean = client.result(user.invert())
    chart = user.panel("Estimate").get_by_role("application")
    chart.press("ArrowLeft")
    for _ in range(len(mean) // 10 + 1):
        chart.press("Shift+ArrowLeft")
    for key in ["Shift+ArrowRight"] * (mean.argmax() // 10) + ["ArrowRight"] * (mean.argmax() % 10):
        chart.press(key)
    assert user.reading("Estimate")[-1] == pytest.approx(3, rel=0.15)
    assert mean.min() >= 0


def test_the_whole_table_is_every_signal_and_a_response_keeps_its_own_axis(user, client):
    def line(x, width):
        return np.exp(-0.5 * (x / width) ** 2) / width

    nm, fine = 500 + np.arange(80.0), np.arange(-12, 12.1, 0.25)
    seen = [100 * line(nm - at, np.hypot(2, 3)) + RANDOM.normal(0, 0.05, 80) for at in (525, 550)]
    give_table(user, "Measurement file", "lines.csv", "wavelength [nm],a,b", nm, *seen)
    user.field("Array for: Measurement file").select_option("*")
    give_table(user, "Point spread function", "slit.csv", "offset [nm],light", fine, line(fine, 3))
    user.unfold("More about the point spread function")
    user.field("Offset to take off the response").fill("-1")
    user.button("Invert").click()
    expect(user.fault_of("Offset to take off the response")).to_contain_text("cannot be negative")
    user.field("Offset to take off the response").fill("0")
    mean = client.result(user.invert())
    for found, at in zip(mean, (525, 550), strict=True):
        near = np.abs(nm - at) < 9
        assert found[near].sum() == pytest.approx(100 * np.sqrt(2 * np.pi), rel=0.02)
        assert np.average((nm - at)[near] ** 2, weights=found[near]) == pytest.approx(2**2, abs=1)
    user.field("Channel").fill("2")
    expect(user.page.get_by_text("b, 2 of 2")).to_be_visible()


def test_enlarging_takes_the_psf_on_the_finer_grid(user, client):
    scene, psf = blocks(24, 36), scipy.signal.convolve(PSF, PSF)
    user.give("Measurement file", "small.npy", scipy.signal.convolve(scene, psf, "same")[::2, ::2])
    user.give("Point spread function", "fine.npy", psf)
    user.unfold("More about the blur")
    user.field("Beyond the frame").select_option("zero")
    user.field("Enlarge the result by").fill("2")
    expect(user.page.get_by_text("the enlarged result's finer pixels").first).to_be_visible()
    job = user.invert()
    again = scipy.signal.convolve(client.result(job), psf, "same")[::2, ::2]
    small = np.load(user.folder / "small.npy")
    np.testing.assert_allclose(small - again, client.result(job, "residual"), atol=0.01)


def test_a_microscopes_file_gives_its_optics(user, client):
    stated = {"axes": "YX", "PhysicalSizeX": 0.05, "PhysicalSizeY": 0.05}
    tifffile.imwrite(user.folder / "cell.ome.tif", blocks(24, 24), metadata=stated)
    user.field("Measurement file").set_input_files(user.folder / "cell.ome.tif")
    user.field("The optics").check()
    expect(user.field("Voxel size, µm")).to_have_attribute("placeholder", "0.05 / 0.05 (file)")
    user.field("Emission, nm").fill("500")
    with user.refused(422):
        user.button("Invert").click()
    expect(user.fault_of("Numerical aperture")).not_to_be_empty()
    user.field("Numerical aperture").fill("0.61")
    user.unfold("Noise and other options")
    user.field("Calibrate the instrument").select_option("No")  # The picture is not blurred.
    psf = client.result(user.invert(), "psf")
    # The Airy pattern's first dark ring lies at 0.61 λ / NA, which is 10 pixels.
    outwards = psf[len(psf) // 2, len(psf) // 2 :]
    assert np.argmax(np.diff(outwards) > 0) == pytest.approx(10, abs=1)


def test_k_space_is_recognised(user, client):
    scene = blocks(16, 24)
    user.give(
        "Measurement file",
        "k.npy",
        np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(scene), norm="ortho")),
    )
    expect(user.field("What it does")).to_have_value("fourier")
    assert np.abs(np.abs(client.result(user.invert())) - scene).mean() < 5


def test_spokes_give_the_scene_that_a_direct_fourier_sum_was_taken_of(user, client):
    y, x = np.mgrid[-12:12, -12:12]
    scene = 100 * np.exp(-((x - 3) ** 2 + (y + 2) ** 2) / 18)
    turns, radii = np.arange(24)[:, None] * np.pi / 24, np.arange(-24, 24) / 48
    trajectory = np.stack([radii * np.sin(turns), radii * np.cos(turns)], -1)
    waves = np.exp(-2j * np.pi * np.tensordot(trajectory, [y, x], 1))
    samples = np.tensordot(waves, scene, 2) / 24 + RANDOM.normal(0, 0.5, (24, 48, 2)) @ [1, 1j]
    user.give("Measurement file", "spokes.npy", samples)
    expect(user.field("What it does")).to_have_value("fourier")
    user.field("On spokes or spirals").check()
    user.give("Trajectory", "trajectory.npy", trajectory)
    user.field("Size of the picture").fill("24")
    assert np.abs(client.result(user.invert()) - scene).max() < 3


def test_a_projection_gives_the_slice_through_its_axis_wherever_that_lies(user, client):
    y, x = np.mgrid[:32, :41]
    cloud = np.exp(-((x - 22) ** 2 + (y - 15) ** 2) / 32)
    seen = np.sqrt(32 * np.pi) * cloud + RANDOM.normal(0, 0.05, cloud.shape)
    user.give("Measurement file", "cloud.npy", seen)
    user.field("What it does").select_option("abel")
    assert np.abs(client.result(user.invert()) - cloud).max() < 0.08


def test_beads_give_the_psf_and_a_doubt_in_its_width_widens_the_error_bars(user, client):
    beads = np.zeros((64, 64))
    beads[[15, 20, 47], [14, 46, 30]] = 1e5
    blurred = scipy.ndimage.gaussian_filter(blocks(24, 24), 1.5) + RANDOM.normal(0, 0.5, (24, 24))
    user.give("Measurement file", "cell.npy", blurred)
    user.field("Beads").check()
    recorded = RANDOM.poisson(100 + scipy.ndimage.gaussian_filter(beads, 1.5))
    user.give("Picture of beads", "beads.npy", recorded)
    exact = user.invert()
    psf = client.result(exact, "psf")
    assert psf.max() == pytest.approx(1 / (2 * np.pi * 1.5**2), rel=0.07)

    user.open("Invert")
    user.unfold("More about the blur")
    user.field("Doubt in the blur's width, %").fill("20")
    assert client.result(user.invert(), "std").mean() > 1.1 * client.result(exact, "std").mean()


def test_a_mask_hides_what_its_samples_hold(user, client):
    scene, measured = blocks(16, 24), RANDOM.random((16, 24)) < 0.7
    user.give("Measurement file", "holes.npy", np.where(measured, scene, 1e4))
    user.field("What it does").select_option("mask")
    user.give("Mask", "mask.npy", measured)
    assert np.abs(client.result(user.invert()) - scene)[~measured].mean() < 12


def test_a_matrix_with_its_axis_and_an_unknown_level(user, client):
    sizes = np.linspace(10, 40, 16)
    amounts, matrix = np.exp(-((sizes - 22) ** 2) / 20), RANDOM.standard_normal((60, 16))
    user.give("Measurement file", "mixed.npy", matrix @ amounts + RANDOM.normal(7, 0.01, 60))
    user.field("What it does").select_option("matrix")
    user.give("Matrix", "matrix.npy", matrix)
    user.give("What its columns stand for (optional)", "sizes.npy", sizes)
    user.unfold("Noise and other options")
    user.field("Background in the measurement").select_option("constant")
    job = user.invert()
    np.testing.assert_allclose(client.result(job), amounts, atol=0.02)
    np.testing.assert_allclose(client.result(job, "baseline"), 7, atol=0.02)
    np.testing.assert_allclose(client.result(job, "axis"), sizes, rtol=1e-6)
    expect(user.panel("Background")).to_be_visible()


def test_a_cone_beam_gets_a_quick_look_and_then_its_error_bars(user, client):
    """A ball on the axis casts the same shadow in every view."""
    u, v = np.mgrid[:12, :12] - 5.5
    miss = 40 * np.sin(np.arctan(2 * np.hypot(u, v) / 80))
    shadow = 2 * DENSITY * np.sqrt(np.clip(4**2 - miss**2, 0, None))
    user.give("Measurement file", "ball.npy", shadow + RANDOM.normal(0, 0.005, (18, 12, 12)))
    user.field("What it does").select_option("tomography")
    user.field("Beam").select_option("cone")
    typed = {"Number of angles": 18, "Step, °": 20, "Source to axis": 40, "Source to detector": 80}
    for label, value in (typed | {"Detector spacing": 2, "Tilt of the axis, °": 0}).items():
        user.field(label).fill(str(value))
    user.unfold("Noise and other options")
    user.field("Calculation").select_option("analytic")
    quick = user.invert()
    assert client.result(quick)[5:7, 4:8, 4:8].mean() == pytest.approx(DENSITY, rel=0.1)
    expect(user.field("Box")).to_have_count(0)

    user.button("Run again with uncertainty").click()
    user.field("Box").check()
    assert user.finished_job() != quick
    user.drag("Estimate", (4.5 / 12, 4.5 / 12), (7.5 / 12, 7.5 / 12))
    value, std = user.region_value()
    assert value == pytest.approx(DENSITY, rel=0.1)
    assert 0 < std < 0.1 * DENSITY


def test_a_typed_offset_is_taken_off_the_psf_and_not_off_the_measurement(user, client):
    user.give("Measurement file", "level.npy", RANDOM.normal(100, 1, (16, 24)))
    user.give("Point spread function", "raised.npy", 160 * PSF + 30)
    user.unfold("More about the point spread function")
    user.field("Offset to take off the response").fill("30")
    user.field("Scale it to sum to 1").uncheck()
    assert client.result(user.invert()).mean() == pytest.approx(100 / 160, rel=0.01)
