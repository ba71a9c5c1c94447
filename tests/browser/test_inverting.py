"""From a file to a result, with each number on the screen checked against the arrays."""

import json
import re
import subprocess

import h5py
import numpy as np
import pytest
import tifffile
from matplotlib import colormaps
from playwright.sync_api import expect

from app.page import examples
from tests.browser.visitor import PSF, blocks
from tests.launching import clean_environment

pytestmark = pytest.mark.browser

TAG = "<img src=x onerror=alert(1)>'$(x)'.npy"
BUTTONS = {"deblurring": "Deblur a", "tomography": "Reconstruct a", "signal": "Sharpen a"}


@pytest.mark.parametrize("name", examples.NAMES)
def test_one_click_on_an_example_recovers_its_scene(user, client, name):
    user.page.get_by_role("button", name=BUTTONS[name]).click()
    job = {"id": user.finished_job()}
    expect(user.panel("Uncertainty")).to_be_visible()
    expect(user.page.locator(".notice")).to_have_count(0)
    truth = examples.make(name).truth
    mean, lower, upper = (client.result(job, array) for array in ("mean", "lower", "upper"))
    assert np.std(mean - truth) < 0.4 * np.std(truth)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85
    user.check_access()


def test_an_upload_is_shown_inverted_read_and_downloaded(user, client, service):
    page, stack = user.page, blocks(3, 16, 24)
    user.give("Measurement file", TAG, stack)
    expect(page.get_by_text(TAG)).to_be_visible()
    user.point_at("As it was read", 5.5 / 24, 2.5 / 16)
    assert user.reading("As it was read") == pytest.approx([stack[1, 2, 5]], abs=0.051)
    user.give("Point spread function", "psf.npy", 2 * PSF)
    user.check_access()
    user.button("Invert").click()
    job = {"id": user.finished_job()}
    expect(page.get_by_role("heading", level=1)).to_have_text(TAG)
    expect(page.get_by_text("The point spread function was rescaled")).to_be_visible()
    mean, std, residual = (client.result(job, name) for name in ("mean", "std", "residual"))

    def check_readings(*index):
        assert user.reading("Measurement") == pytest.approx([stack[index]], abs=0.051)
        assert user.reading("Estimate") == pytest.approx([mean[index], std[index]], abs=0.51)
        assert user.reading("Uncertainty") == pytest.approx([std[index]], rel=1e-3)
        assert user.reading("Residual") == pytest.approx([residual[index]], rel=1e-3)

    user.point_at("Residual", 20.5 / 24, 3.5 / 16)
    check_readings(1, 3, 20)
    # Zoomed in on one panel, another shows the middle half too.
    user.double_click("Measurement")
    user.point_at("Uncertainty", 0.5 / 12, 7.5 / 8)
    check_readings(1, 11, 6)
    user.field("Slice").fill("3")
    expect(user.panel("Residual").locator("output")).to_contain_text(
        f"{abs(residual[2, 11, 6]):.4g}"
    )
    check_readings(2, 11, 6)

    download = user.download(user.link("Uncertainty as TIFF"))
    np.testing.assert_allclose(tifffile.imread(download), std, rtol=1e-6)

    command = page.get_by_role("region", name="curl command").inner_text()
    environment = clean_environment(BPINN_API_KEY=service.key, no_proxy="127.0.0.1")
    again = subprocess.run(["sh", "-c", command], env=environment, capture_output=True, check=True)
    np.testing.assert_allclose(client.result(json.loads(again.stdout)), mean, rtol=1e-5)

    user.open("Jobs")
    expect(user.link(TAG)).to_have_count(2)
    user.button(f"Delete the job {TAG}").first.click()
    expect(page.get_by_role("dialog")).to_contain_text(TAG)
    user.check_access()
    user.button("Delete").click()
    expect(user.link(TAG)).to_have_count(1)
    expect(page.locator("main img[src=x]")).to_have_count(0)


def test_the_colours_are_those_of_the_colour_bar(user):
    user.give("Measurement file", "ramp.npy", np.tile(np.arange(-50.0, 51), (60, 1)))
    panel = user.panel("As it was read")
    expect(panel.get_by_role("img")).to_have_accessible_name("Colours run from −50 to 50")
    user.page.get_by_role("combobox", name="Colours").select_option("Viridis")
    middle_row = """canvas => [0.005, 0.5, 0.995].map(share => [...canvas.getContext("2d")
        .getImageData(share * canvas.width, canvas.height / 2, 1, 1).data.slice(0, 3)])"""
    for canvas in panel.locator("canvas").all():
        wanted = 255 * colormaps["viridis"]([0.0, 0.5, 1.0])[:, :3]
        np.testing.assert_allclose(canvas.evaluate(middle_row), wanted, atol=4)


def test_a_table_is_a_curve_over_its_own_axis(user, client):
    times = np.geomspace(1, 500, 60)
    table = np.column_stack([times, blocks(4, 60)[0]])
    np.savetxt(user.folder / "decay.csv", table, delimiter=",", header="t [ms],<b>", comments="")
    user.field("Measurement file").set_input_files(user.folder / "decay.csv")
    user.field("What it does").select_option("identity")
    user.button("Invert").click()
    job = {"id": user.finished_job()}
    chart = user.panel("Estimate")
    expect(chart).to_contain_text("t [ms]")
    expect(chart.locator("path.band")).to_have_attribute("d", re.compile("^M.*z$"))
    user.point_at("Estimate", 0.995, 0.5)
    user.page.get_by_role("application").first.press("ArrowLeft")
    wanted = [client.result(job)[-2], client.result(job, "std")[-2], times[-2]]
    assert user.reading("Estimate") == pytest.approx(wanted, abs=0.051)


def test_faults_appear_beside_their_fields_and_the_input_stays(user, http):
    page = user.page
    user.button("Invert").click()
    expect(user.fault_of("Measurement file")).to_have_text("Choose a file.")
    expect(user.field("Measurement file")).to_be_focused()
    (user.folder / "broken.tif").write_bytes(b"II*\0\xff\xff\xff\x7f")
    with user.refused(422):
        user.field("Measurement file").set_input_files(user.folder / "broken.tif")
    expect(user.fault_of("Measurement file")).to_contain_text("TIFF")

    user.give("Measurement file", "sinogram.npy", blocks(8, 12))
    user.field("What it does").select_option("tomography")
    expect(user.field("Point spread function")).to_have_count(0)
    user.field("Number of angles").fill("8")
    user.field("Step, °").fill("22,5")
    user.button("Invert").click()
    expect(user.fault_of("Step, °")).to_contain_text("“22,5” is not a number")

    user.field("Step, °").fill("22.5")
    user.field("Detector spacing").fill("-1")
    options = page.get_by_text("Noise and other options")
    options.click()
    user.field("The scene is mostly").select_option("tv")
    user.field("Smoothing strength γ").fill("0")
    options.click()
    with user.refused(422):
        user.button("Invert").click()
    for label in ("Detector spacing", "Smoothing strength γ"):
        expect(user.fault_of(label)).to_have_text("Should be greater than 0.")
    expect(user.field("Detector spacing")).to_have_value("-1")
    user.check_access()

    user.field("Detector spacing").fill("0.5")
    user.field("Smoothing strength γ").fill("1")
    user.field("Save this instrument as (optional)").fill("page-scanner")
    user.button("Invert").click()
    user.finished_job()
    saved = http.get("/v1/operators/page-scanner").json()["operator"]
    assert (saved["angles_deg"], saved["detector_spacing"]) == ([22.5 * n for n in range(8)], 0.5)
    user.open("Invert")
    expect(page.get_by_text("sinogram.npy")).to_be_visible()
    user.field("A saved one").check()
    user.field("Saved instrument").select_option("page-scanner")
    user.button("Invert").click()
    user.finished_job()


def test_arrays_taken_from_the_measurements_file_follow_it_to_the_next(user, http):
    for name in ("first.h5", "second.h5"):
        with h5py.File(user.folder / name, "w") as file:
            file["picture"], file["psf"] = blocks(8, 12), PSF
    user.field("Measurement file").set_input_files(user.folder / "first.h5")
    user.button("Take it from the measurement's file").click()
    user.field("Array for: Point spread function").select_option("psf")
    user.field("Measurement file").set_input_files(user.folder / "second.h5")
    expect(user.page.get_by_text("second.h5")).to_be_visible()
    user.button("Invert").click()
    request = http.get(f"/page/jobs/{user.finished_job()}").json()["request"]
    assert request["operator"]["psf"] == {"file": request["measurement"]["file"], "select": "psf"}
