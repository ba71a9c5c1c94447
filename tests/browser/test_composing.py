"""Chains, channels, further measurements and bounds, checked by the numbers that they give."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.visitor import PSF, blocks

pytestmark = pytest.mark.browser
RIGHT = np.array([[0.0, 0, 0], [0, 0, 1], [0, 0, 0]])


def item(user, name):
    return user.page.get_by_role("group", name=name, exact=True)


def give(user, place, label, name, values):
    field = place.get_by_label(label, exact=True).locator("visible=true")
    field.set_input_files(user.saved(name, values))


def test_channels_one_of_which_is_a_chain(user, client):
    scene = blocks(16, 24)
    user.give(
        "Measurement file", "two.npy", np.stack([np.roll(scene, 1, 1), np.roll(scene, 1, (0, 1))])
    )
    user.field("What it does").select_option("channels")
    give(user, item(user, "Channel 1"), "Point spread function", "right.npy", RIGHT)
    item(user, "Channel 2").get_by_label("What it does").select_option("chain")
    give(user, item(user, "Step 1"), "Point spread function", "right.npy", RIGHT)
    give(user, item(user, "Step 2"), "Point spread function", "nothing.npy", 0 * RIGHT)
    with user.refused(422):
        user.button("Invert").click()
    expect(item(user, "Step 2").locator(".error:not(:empty)")).to_contain_text("all zeros")
    give(user, item(user, "Step 2"), "Point spread function", "down.npy", RIGHT.T)
    user.unfold("Noise and other options")
    user.field("The scene is mostly").select_option("tv")
    user.check_access()
    user.button("Invert").click()
    mean = client.result(user.finished_job())
    assert np.abs(mean - scene)[:, :-1, :-1].max() < 10


def test_a_second_measurement_and_bounds(user, client):
    scene = blocks(16, 24)
    user.give(
        "Measurement file", "noisy.npy", scene + np.random.default_rng(0).normal(0, 20, scene.shape)
    )
    user.give("Point spread function", "psf.npy", PSF)
    user.page.get_by_text("Noise and other options").click()
    user.field("Greatest possible value (optional)").fill("180")
    user.page.get_by_text("More measurements of this scene").click()
    for name in ("Add a measurement", "Add a measurement", "Remove the last measurement"):
        user.button(name).click()
    second = item(user, "Measurement 2")
    give(user, second, "Its file", "sharp.npy", scene)
    second.get_by_label("What it does").select_option("identity")
    second.get_by_label("Noise", exact=True).select_option("gaussian")
    second.get_by_label("Standard deviation").fill("0.1")
    user.check_access()
    user.button("Invert").click()
    mean = client.result(user.finished_job())
    assert mean.max() == 180
    assert np.abs(mean - scene.clip(None, 180)).max() < 1
    expect(user.link("Residual of measurement 2 as TIFF")).to_be_visible()
