"""A microscope's file on the page: its colours, its channels' names and its unit."""

import csv

import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect

from tests.browser.test_regions import EXACT
from tests.browser.visitor import blocks, figures_in

pytestmark = pytest.mark.browser

IDENTITY = {"kind": "identity"}
SIZED = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}


def stained(user, values, **channel):
    path = user.folder / f"{'-'.join(channel['Name'])}.ome.tif"
    stated = {"axes": "CYX", "Channel": channel} | SIZED
    tifffile.imwrite(path, values.astype(np.float32), photometric="minisblack", metadata=stated)
    return path


def test_a_channel_has_the_files_colour_or_else_its_lights_or_its_dyes(user):
    stripes = np.eye(3).repeat(8, axis=1)[:, None].repeat(16, axis=1)
    blue, green, red, magenta = [0, 96, 255], [0, 255, 0], [255, 0, 0], [255, 0, 255]
    rgba = [0xFF0000FF - 2**32, 0x00FFFFFF, 0x0000FFFF]
    emitted = {"EmissionWavelength": [461.0, 520.0, 670.0]}
    for channel, wanted in (
        ({"Name": ["a", "b", "c"]} | emitted, [blue, green, magenta]),
        ({"Name": ["d", "e", "f"], "Color": rgba} | emitted, [red, [0, 255, 255], [0, 0, 255]]),
        ({"Name": ["DAPI", "actin", "GFP"]}, [blue, red, green]),
    ):
        user.field("Measurement file").set_input_files(stained(user, stripes, **channel))
        expect(user.panel("As it was read")).to_contain_text(f"{channel['Name'][0]}: 0 to 1")
        assert [user.colour_at("As it was read", x, 0.2)[:3] for x in (0.2, 0.5, 0.8)] == wanted


def test_a_result_has_a_scale_bar_and_positions_in_the_files_unit(user, client):
    path = stained(user, blocks(2, 16, 24), Name=["DAPI", "GFP"])
    user.show(client.invert(path, operator=IDENTITY, **EXACT))
    panel = user.panel("Estimate")
    for label, zoom in (("1 µm", 1), ("500 nm", 2)):
        expect(panel.locator(".scale-bar")).to_have_text(label)
        bar, picture = (panel.locator(one).bounding_box()["width"] for one in (".bar", ".picture"))
        assert bar / picture == pytest.approx({1: 1, 2: 0.5}[zoom] * zoom / (24 * 0.25), rel=0.02)
        user.button("Zoom in").click()
    user.button("Show all").click()
    user.point_at("Estimate", 10.5 / 24, 3.5 / 16)
    expect(user.page.locator(".coordinates")).to_have_text("x 10 (2.5 µm), y 3 (0.75 µm)")

    user.field("On every slice").check()
    user.field("Box").check()
    user.drag("Estimate", (2.5 / 24, 1.5 / 16), (9.5 / 24, 6.5 / 16))
    expect(user.row("Box, x 2 to 9, y 1 to 6, 2 µm × 1.5 µm, DAPI, GFP")).to_be_visible()
    expect(user.row("Region 1, GFP")).to_contain_text("±")
    expect(user.panel("Uncertainty").locator("figcaption")).to_contain_text("Uncertainty DAPI")
    user.unfold("Regions from a file")
    user.give("File of regions", "cells.npy", np.ones((16, 24)))
    expect(user.row("cells 1, GFP")).to_contain_text("±")
    user.check_access()


def test_compared_results_share_each_channels_scale(user, client):
    values = blocks(2, 16, 24) * [[[1]], [[0.1]]]
    paths = [stained(user, n * values, Name=[f"DAPI{n}", "GFP"]) for n in (1, 3)]
    a, b = (client.invert(path, operator=IDENTITY, **EXACT) for path in paths)
    user.page.goto(f"/#/compare?a={a['id']}&b={b['id']}")
    both = np.stack([client.result(a), client.result(b)], axis=1).reshape(2, -1)
    wanted = np.column_stack([both.min(axis=1), both.max(axis=1)]).ravel()
    for side in "AB":
        entries = user.panel(f"Estimate {side}").locator(".legend span")
        expect(entries).to_have_count(2)
        shown = [n for text in entries.all_inner_texts() for n in figures_in(text)[-2:]]
        assert shown == pytest.approx(wanted, rel=5e-3)


def test_a_colour_results_table_has_headings(user, client):
    Image.fromarray(blocks(3, 8, 12).transpose(1, 2, 0).astype(np.uint8)).save(
        photo := user.folder / "photo.png"
    )
    dyes = stained(user, blocks(2, 8, 12), Name=["=DAPI", "GFP"])
    for path, names, axis in ((photo, ["Red", "Green", "Blue"], 2), (dyes, ["'=DAPI", "GFP"], 0)):
        job = client.invert(path, operator=IDENTITY, **EXACT)
        user.show(job)
        expect(user.page.get_by_role("heading", level=1)).to_have_text(path.name)
        table = user.download(user.link("Estimate as CSV")).read_text()
        headings, *rows = csv.reader(table.splitlines())
        assert headings == ["y", "x", *names]
        pixels = np.moveaxis(client.result(job), axis, -1).reshape(96, -1)
        wanted = np.column_stack([list(np.ndindex(8, 12)), pixels])
        np.testing.assert_array_equal(np.array(rows, np.float32), wanted)
