"""Regions that are removed, refused, imported, or edited by two people."""

import numpy as np
import pytest
from playwright.sync_api import expect
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from tests.browser.test_regions import EXACT, table_of
from tests.browser.visitor import Visitor, blocks

pytestmark = pytest.mark.browser

BOXES = {"left": (1, 7, 2, 10), "right": (8, 14, 12, 22), "low": (10, 15, 1, 6)}


@pytest.fixture
def job(client):
    return client.invert(blocks(16, 24), operator={"kind": "identity"}, **EXACT)


@pytest.fixture
def means(client, job):
    mean = client.result(job)
    return {name: mean[y0:y1, x0:x1].mean() for name, (y0, y1, x0, x1) in BOXES.items()}


def draw(user, box):
    top, bottom, left, right = BOXES[box]
    user.field("Box").check()
    corners = ((left + 0.5, top + 0.5), (right - 0.5, bottom - 0.5))
    user.drag("Estimate", *((across / 24, down / 16) for across, down in corners))


def estimates(user):
    return {name: row["estimate"] for name, row in table_of(user).items()}


def test_a_removed_region_is_no_longer_subtracted(user, job, means):
    user.show(job)
    draw(user, "left")
    draw(user, "right")
    user.field("What to take of Region 1").select_option("Mean, less that of Region 2")
    user.button("Remove Region 2").click()
    draw(user, "low")
    assert estimates(user) == pytest.approx({"Region 1": means["left"], "Region 2": means["low"]})

    # The click that ends a renaming still counts.
    user.field("What to take of Region 1").select_option("Mean, less that of Region 2")
    assert estimates(user)["Region 1"] == pytest.approx(means["left"] - means["low"], 1e-4)
    user.field("Name of region 2").fill("surround")
    user.button("Remove Region 1").click(delay=50)
    expect(user.field("Name of region 1")).to_have_value("surround")
    assert estimates(user) == pytest.approx({"surround": means["low"]})


def test_a_stored_background_is_not_taken_for_the_region_that_has_its_name(user, client, job):
    gone, anew = ({"name": "Region 2", "box": [[0, n], [0, n]]} for n in (3, 5))
    client.regions(job, [{"name": "cell", "box": [[8, 9], [8, 9]], "minus": gone}, anew])
    user.show(job)
    expect(user.field("What to take of cell").locator(":checked")).to_have_text(
        "Mean, less that of an area that is not listed (Box, x 0 to 2, y 0 to 2)"
    )


def test_a_refused_edit_leaves_the_drawings_that_are_not_measured_yet(user, job, means):
    user.show(job)
    # So that the page does not hear at once when a job is done.
    user.page.evaluate("() => { window.EventSource = class { close() {} }; }")
    draw(user, "left")
    user.unfold("Regions from a file")
    with user.refused(422):
        user.give("File of regions", "small.npy", np.ones((5, 7)))
    expect(user.page.locator("[role=alert]:not(:empty)")).to_contain_text("small: it is 5x7")
    expect(user.field("Name of region 1")).to_have_value("Region 1")
    draw(user, "right")
    assert estimates(user) == pytest.approx({"Region 1": means["left"], "Region 2": means["right"]})


def test_two_people_add_to_one_table(user, browser, service, client, job, means):
    with browser.new_context(base_url=service.url) as own:
        other = Visitor(own.new_page(), user.folder)
        other.page.goto(f"/signin?key={service.key}")
        other.show(job)
        user.show(job)
        # Until the other edits, their page has not heard of the first region.
        other.page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
        draw(user, "left")
        user.region_value()
        draw(other, "right")
        both = {"Region 1": means["left"], "Region 2": means["right"]}
        assert estimates(other) == pytest.approx(both)
        assert other.errors == []
    expect(user.field("Name of region 2")).to_have_value("Region 2")

    asked = client.regions(job, [{"name": "a program's", "box": [[0, 2], [0, 2]]}])
    user.button("Remove Region 1").click()
    assert estimates(user) == pytest.approx({"Region 2": means["right"]})
    with user.page.expect_response(lambda reply: reply.request.method == "DELETE"):
        user.button("Remove Region 2").click()
    user.page.reload()
    expect(user.page.get_by_text("Choose a shape above the estimate")).to_be_visible()
    assert [one["regions"] for one in client.jobs(source=job["id"])] == [asked["regions"]]


def test_imported_regions_are_drawn_on_their_own_slices(user, client):
    user.show(client.invert(blocks(3, 16, 24), operator={"kind": "identity"}, **EXACT))
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, left=3, right=9, top=2, bottom=6, position=2, name="n")
    roiwrite(user.folder / "nucleus.roi", roi)
    labels = np.zeros((3, 16, 24))
    labels[2, 10:14, 15:21] = 4
    user.unfold("Regions from a file")
    user.field("File of regions").set_input_files(user.folder / "nucleus.roi")
    expect(user.row("nucleus n")).to_be_visible()
    user.give("File of regions", "cells.npy", labels)
    expect(user.row("cells 4")).to_be_visible()

    def is_marked(x, y):
        red, _, blue, _ = user.colour_at("Estimate", x / 24, y / 16)
        return red > blue + 40  # The picture is grey, and regions are yellow.

    edges = {2: [(3, 5), (9, 4), (7, 2), (6, 6)], 3: [(15, 12), (21, 12), (19, 10), (18, 14)]}
    for shown, hidden in ((2, 3), (3, 2)):
        user.field("Slice").fill(str(shown))
        user.wait_until(lambda on=edges[shown]: all(is_marked(*point) for point in on))
        assert not any(is_marked(*point) for point in [*edges[hidden], (6, 4), (18, 12)])
