"""What the form and the copied command keep when the next file comes."""

import json
import re
import subprocess

import h5py
import numpy as np
import pytest
import tifffile
from playwright.sync_api import expect

from tests.browser.test_instruments import DENSITY, disc_sinogram
from tests.browser.visitor import blocks
from tests.launching import clean_environment

pytestmark = pytest.mark.browser

CELL_MM = 0.05


def scan_file(path, degrees):
    with h5py.File(path, "w") as file:
        counts = 1000 * np.exp(-disc_sinogram(degrees))[:, None]
        file["entry/instrument/detector/data"] = np.concatenate([np.full((1, 1, 32), 1e3), counts])
        file["entry/instrument/detector/image_key"] = [1] + [0] * len(degrees)
        for name, value, unit in (
            ("instrument/detector/x_pixel_size", CELL_MM, "mm"),
            ("instrument/source/distance", -1e5, "mm"),
            ("instrument/detector/distance", 1.0, "mm"),
            ("sample/rotation_angle", [0, *degrees], "degree"),
        ):
            file[f"entry/{name}"] = value
            file[f"entry/{name}"].attrs["units"] = unit
    return path


def quick_look(user):
    user.unfold("Noise and other options")
    user.field("Calculation").select_option("analytic")
    return user.invert()


def test_typed_angles_give_way_to_those_of_the_next_scan(user, client):
    user.give("Measurement file", "plain.npy", disc_sinogram(np.arange(0, 180, 6)))
    user.field("What it does").select_option("tomography")
    user.field("Number of angles").fill("30")
    user.field("Step, °").fill("6")
    user.field("Detector spacing").fill("2")
    turned = scan_file(user.folder / "turned.nxs", np.arange(90.0, 270, 6))
    user.field("Measurement file").set_input_files(turned)
    expect(user.page.get_by_text("turned.nxs")).to_be_visible()
    expect(user.field("In the scan")).to_be_checked()
    expect(user.page.get_by_text("The file states 0.05 mm.").first).to_be_visible()
    user.check_access()
    user.button("Use that").click()
    mean = client.result(quick_look(user)).squeeze()
    assert mean[14:18, 22:26].mean() == pytest.approx(DENSITY / CELL_MM, rel=0.05)


def test_a_files_length_is_shown_only_where_it_is_used(user, client):
    user.field("Measurement file").set_input_files(
        scan_file(user.folder / "scan.nxs", np.arange(0.0, 180, 6))
    )
    spacing = user.field("Detector spacing")
    expect(user.field("In the scan")).to_be_checked()
    user.field("Beam").select_option("fan")
    expect(user.field("Source to axis")).to_have_attribute("placeholder", "100000 mm (file)")
    spacing.fill("50")
    expect(user.field("Source to axis")).to_have_attribute("placeholder", "")

    user.field("What it does").select_option("chain")
    first, second = (user.field("What it does").nth(step) for step in (1, 2))
    first.select_option("tomography")
    second.select_option("matrix")
    expect(spacing).to_have_attribute("placeholder", "1")
    second.select_option("identity")
    expect(spacing).to_have_attribute("placeholder", "0.05 mm (file)")

    user.field("What it does").first.select_option("tomography")
    user.field("Beam").select_option("")
    user.field("Evenly spaced").check()
    user.field("Number of angles").fill("30")
    user.field("Step, °").fill("6")
    spacing.fill("")
    expect(spacing).to_have_attribute("placeholder", "0.05 mm (file)")
    mean = client.result(quick_look(user)).squeeze()
    assert mean[14:18, 22:26].mean() == pytest.approx(DENSITY / CELL_MM, rel=0.05)


def test_the_copied_command_takes_the_next_files_own_optics(user, client, service):
    for name, emission in (("first", 450.0), ("next", 650.0)):
        stated = {"axes": "YX", "PhysicalSizeX": 0.05, "PhysicalSizeY": 0.05}
        stated["Channel"] = {"EmissionWavelength": [emission]}
        tifffile.imwrite(user.folder / f"{name}.tif", blocks(24, 24), ome=True, metadata=stated)
    asked = {"operator": {"kind": "convolution", "optics": {"na": 1.2}}, "estimator": "analytic"}
    user.show(client.invert(user.folder / "first.tif", **asked))
    command = user.page.get_by_role("region", name="curl command").inner_text()
    answer = subprocess.run(
        ["sh", "-c", re.sub(r"measurement=\w+", "measurement=@next.tif", command)],
        env=clean_environment(BPINN_API_KEY=service.key, no_proxy="127.0.0.1"),
        cwd=user.folder,
        capture_output=True,
        check=True,
    )
    own = client.result(client.invert(user.folder / "next.tif", **asked), "psf")
    np.testing.assert_array_equal(client.result(json.loads(answer.stdout), "psf"), own)


def test_a_sinogram_with_its_cells_first_is_turned(user, client):
    user.give("Measurement file", "radon.npy", disc_sinogram(np.arange(0, 180, 6)).T)
    user.field("What it does").select_option("tomography")
    user.field("Number of angles").fill("30")
    user.field("Step, °").fill("6")
    with user.refused(422):
        user.button("Invert").click()
    label = "Turn the sinogram: it has a column for each angle"
    expect(user.fault_of("Number of angles")).to_contain_text(f"Tick “{label}”")
    user.field(label).check()
    assert client.result(quick_look(user))[14:18, 22:26].mean() == pytest.approx(DENSITY, rel=0.05)
    user.point_at("Measurement", 23.5 / 32, 0.5 / 30)
    assert user.reading("Measurement") == pytest.approx([disc_sinogram([0])[0, 23]], rel=1e-3)
