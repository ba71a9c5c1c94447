"""Regions that are drawn on a result, against sums over the stored estimate."""

import csv
import io

import numpy as np
import pytest
from playwright.sync_api import expect
from skimage.measure import points_in_poly

from tests.browser.visitor import PSF, blocks, figures_in

pytestmark = pytest.mark.browser

EXACT = {
    "prior": {"kind": "gaussian", "mean": 150.0, "std": 40.0},
    "noise": {"kind": "gaussian", "std": 2.0},
}


def table_of(user):
    """The rows of the download, once the page shows their values."""
    download = user.download(user.link("Download as CSV"))
    rows = csv.DictReader(io.StringIO(download.read_text()))
    numbers = ("estimate", "std", "lower", "upper", "probability_positive")
    return {row["name"]: {key: float(row[key]) for key in numbers} for row in rows}


def test_a_box_an_ellipse_and_an_outline_are_measured_and_kept(user, client):
    page = user.page
    job = client.invert(blocks(3, 16, 24), operator={"kind": "convolution", "psf": PSF}, **EXACT)
    mean, (y, x) = client.result(job), np.mgrid[:16, :24] + 0.5
    user.show(job)

    def draw(tool, *corners):
        user.field(tool).check()
        user.drag("Estimate", *((across / 24, down / 16) for across, down in corners))

    draw("Box", (9.5, 6.5), (2.5, 1.5))
    draw("Ellipse", (12.5, 8.5), (21.5, 13.5))
    corners = [(1.2, 9.2), (10.2, 9.2), (1.2, 15.2)]
    draw("Outline", *corners)
    user.field("Name of region 1").fill("=spot")
    user.field("Name of region 1").press("Enter")
    user.field("What to take of =spot").select_option("Mean, less that of Region 2")
    user.field("What to take of Region 3").select_option("Sum")
    oval = mean[1, ((x - 17) / 5) ** 2 + ((y - 11) / 3) ** 2 <= 1].mean()
    triangle = points_in_poly(np.column_stack([x.ravel(), y.ravel()]), corners)
    wanted = {
        "'=spot": mean[1, 1:7, 2:10].mean() - oval,
        "Region 2": oval,
        "Region 3": mean[1].ravel()[triangle].sum(),
    }
    found = table_of(user)
    assert {name: row["estimate"] for name, row in found.items()} == pytest.approx(wanted, 1e-4)
    user.check_access()

    page.reload()
    cells = user.row("Box, x 2 to 9, y 1 to 6, slice 2").get_by_role("cell")
    shown = figures_in(f"{cells.nth(2).inner_text()} {cells.nth(3).inner_text()}")
    spot = [found["'=spot"][key] for key in ("estimate", "std", "lower", "upper")]
    assert shown == pytest.approx(spot, abs=spot[1] / 10)
    assert len(client.jobs(source=job["id"])) == 1

    for name in ("=spot", "Region 2", "Region 3"):
        user.button(f"Remove {name}").click()
    user.field("On every slice").check()
    user.field("Box").check()
    for key in ("Enter", "ArrowLeft", "ArrowLeft", "ArrowUp", "Enter"):
        user.panel("Estimate").get_by_role("application").press(key)
    each = [row["estimate"] for row in table_of(user).values()]
    assert each == pytest.approx(mean[:, 7:9, 10:13].mean(axis=(1, 2)), 1e-5)


def test_a_span_on_a_curve_and_a_label_image(user, client):
    job = client.invert(blocks(4, 60)[0], operator={"kind": "identity"}, **EXACT)
    mean = client.result(job)
    user.show(job)
    user.field("Span").check()
    ends = []
    for across in (0.3, 0.6):
        user.point_at("Estimate", across, 0.5)
        ends.append(int(user.reading("Estimate")[-1]))
    user.drag("Estimate", (0.6, 0.5), (0.3, 0.5))
    user.unfold("Regions from a file")
    user.give("File of regions", "cells.npy", np.repeat([0, 7, 0], 20))
    expect(user.row("cells 7")).to_be_visible()
    found, span = table_of(user), mean[ends[0] : ends[1] + 1]
    assert found["Region 1"]["estimate"] == pytest.approx(span.mean(), 1e-5)
    assert found["Region 1"]["std"] == pytest.approx((len(span) * (2**-2 + 40**-2)) ** -0.5, 1e-3)
    assert found["cells 7"]["estimate"] == pytest.approx(mean[20:40].mean(), 1e-5)
