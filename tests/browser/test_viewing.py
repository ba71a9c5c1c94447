"""What a result's panels show, against its arrays."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect
from scipy.ndimage import gaussian_filter

from tests.browser.visitor import blocks, figures_in

pytestmark = pytest.mark.browser

IDENTITY = {"kind": "identity"}
TV = {"operator": IDENTITY, "prior": {"kind": "tv"}}


def test_rgba_is_a_colour_picture_without_its_alpha(user, client):
    pixels = np.random.default_rng(0).integers(0, 6, (16, 24, 4), np.uint8)
    pixels[:, :12, 0] += 240
    pixels[:, 12:, 2] += 240
    pixels[..., 3] = 255
    Image.fromarray(pixels).save(user.folder / "flag.png")
    user.field("Measurement file").set_input_files(user.folder / "flag.png")
    user.field("What it does").select_option("identity")
    user.unfold("Noise and other options")
    user.field("Interval, %").fill("99.99")
    assert client.result(user.invert()).shape == (16, 24, 3)
    for across, colour in ((0.25, [255, 0, 0, 255]), (0.75, [0, 0, 255, 255])):
        assert user.colour_at("Estimate", across, 0.2) == pytest.approx(colour, abs=15)
    expect(user.panel("Profile")).to_contain_text("99.99% interval")
    expect(user.link("99.99% interval, lower end as TIFF")).to_be_visible()


def test_a_microscopes_channels_are_mixed_and_read_one_by_one(user):
    dyes = np.zeros((2, 16, 24), np.uint16)
    dyes[0, :8], dyes[1, :, :12] = 4000, 30
    named = {"axes": "CYX", "Channel": {"Name": ["actin", "nuclei"]}}
    tifffile.imwrite(user.folder / "cells.ome.tif", dyes, metadata=named)
    user.field("Measurement file").set_input_files(user.folder / "cells.ome.tif")
    expect(user.panel("As it was read")).to_contain_text("actin: 0 to 4000nuclei: 0 to 30")
    quarters = [user.colour_at("As it was read", x, y)[:3] for y in (0.2, 0.8) for x in (0.2, 0.8)]
    assert quarters == [[255, 255, 255], [0, 255, 0], [255, 0, 255], [0, 0, 0]]
    user.field("Channel").fill("2")
    user.point_at("As it was read", 0.2, 0.8)
    expect(user.panel("As it was read").locator("output")).to_have_text("30")
    user.check_access()


def test_a_masked_pixel_is_not_measured_and_slices_count_from_one(user, client):
    mask, stack = np.ones((16, 24)), blocks(3, 16, 24)
    mask[2:5, 3:9] = 0
    user.show(
        client.invert(stack * mask, operator={"kind": "mask", "mask": mask}, prior=TV["prior"])
    )
    user.point_at("Measurement", 5.5 / 24, 3.5 / 16)
    for title in ("Measurement", "Residual"):
        expect(user.panel(title).locator("output")).to_have_text("not measured")
    assert user.reading("Estimate")[0] > 90

    stack[2] = np.nan
    user.open("Invert")
    user.give("Measurement file", "gap.npy", stack)
    user.field("Slice").fill("3")
    user.point_at("As it was read", 0.5, 0.5)
    expect(user.panel("As it was read").locator("output")).to_have_text("not measured")
    user.field("What it does").select_option("identity")
    user.button("Invert").click()
    expect(user.page.get_by_role("alert")).to_contain_text("lice 3 holds no measured sample")


def test_samples_are_drawn_and_flipped_through(user, client):
    first = client.invert(blocks(16, 24), **TV)
    user.show(first)
    user.button("Draw plausible scenes").click()
    user.field("Draw").fill("5")
    samples = client.result(user.finished_job(), "samples")
    user.point_at("Estimate", 20.5 / 24, 3.5 / 16)
    expect(user.panel("Plausible scene").locator("output")).to_have_text(f"{samples[4, 3, 20]:.4g}")


def test_a_warnings_remedy_runs_again_and_what_it_left_out_is_marked(user, client):
    picture = blocks(32, 48)
    picture[5, 7] = picture[20, 40] = 5000
    operator = {"kind": "convolution", "psf": np.outer([1, 2, 1], [1, 2, 1]) / 16}
    first = client.invert(picture, **TV | {"operator": operator}, noise={"kind": "gaussian"})
    user.show(first)
    user.page.get_by_role("button", name="Change this and run again").first.click()
    expect(user.page.get_by_text("left out here")).to_be_visible()
    second = user.finished_job()
    excluded = client.result(second, "excluded")
    assert excluded[5, 7] == excluded[20, 40] == 1
    assert client.result(second).max() < 300 < client.result(first).max()
    assert figures_in(user.page.get_by_text("left out here").inner_text()) == [excluded.sum()]
    assert user.colour_at("Measurement", 7.5 / 48, 5.5 / 32) == [255, 59, 48, 255]
    user.point_at("Measurement", 40.5 / 48, 20.5 / 32)
    expect(user.panel("Measurement").locator("output")).to_have_text("5000, left out")
    user.check_access()


def test_a_place_unlike_a_models_scenes_is_shown(user, client):
    smooth = gaussian_filter(np.random.default_rng(0).normal(0, 5, (200, 16, 24)), (0, 3, 3))
    noise = {"kind": "gaussian", "std": 0.02}
    dataset = {"truths": [smooth[1:]]}
    client.train(
        "page-smooth", operator=IDENTITY, noise=noise, dataset=dataset, steps=120, pretrained=False
    )
    smooth[0, 2:6, 18:22] += 3
    job = client.invert(smooth[0], model="page-smooth")
    user.show(job)
    user.point_at("Unfamiliar", 20.5 / 24, 3.5 / 16)
    unfamiliar = client.result(job, "unfamiliar")
    assert user.reading("Unfamiliar") == pytest.approx([unfamiliar[3, 20]], rel=1e-3)
    assert unfamiliar[3, 20] > 1 > unfamiliar[13, 3]


def test_two_results_are_compared(user, client):
    picture = user.saved("compared.npy", blocks(16, 24))
    jobs = [
        client.invert(picture, operator=IDENTITY, prior={"kind": "tv", "gamma": gamma})
        for gamma in (0.01, 3.0)
    ]
    a, b = (client.result(job)[3, 20] for job in jobs)
    user.show(jobs[0])
    user.link("Compare with another result").click()
    user.row(jobs[1]["id"][-6:]).get_by_role("checkbox").click()
    user.point_at("Estimate B", 20.5 / 24, 3.5 / 16)
    assert [user.reading(f"Estimate {side}")[0] for side in "AB"] == pytest.approx(
        [a, b], abs=0.051
    )
    assert user.reading("Difference") == pytest.approx([b - a], rel=1e-3)
    assert figures_in(user.row("Prior › Smoothing strength").inner_text()) == [0.01, 3]
    scales = [user.panel(f"Estimate {side}").get_by_role("img") for side in "AB"]
    expect(scales[0]).to_have_accessible_name(scales[1].get_attribute("aria-label"))
    user.check_access()


def test_long_labels_keep_to_their_colour_bar_and_clear_of_each_other(user, client):
    picture = np.tile(np.linspace(-402_000, 402_000, 24), (16, 1))
    user.show(client.invert(picture + 1000 * blocks(16, 24) - 150_000, **TV))
    spans = """bars => bars.map(bar => [bar, ...bar.children]
        .map(one => one.getBoundingClientRect()).map(({left, right}) => [left, right]))"""
    user.check_access()
    bars = user.page.locator(".colour-bar div").evaluate_all(spans)
    assert len(bars) == 4
    for (left, right), *labels in bars:
        assert len(labels) > 1
        assert (np.diff([left - 0.5, *np.ravel(labels), right + 0.5]) > 0).all()
