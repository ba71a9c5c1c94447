"""A real fault on the page: from its verdict, by the remedy, to the saved instrument."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.visitor import figures_in
from tests.offset_lines import BLUR, offset_lines
from tests.service.calls import answer

pytestmark = pytest.mark.browser


def test_offset_lines(user, client, http):
    user.show(client.invert(offset_lines()[0], operator=BLUR, prior={"kind": "tikhonov"}))
    verdict = user.page.get_by_role("region", name="Verdict")
    expect(verdict.get_by_role("heading")).to_have_text("Poor fit")
    expect(verdict).to_contain_text("Set “Calibrate the instrument” to “Yes”")
    user.button("Change this and run again: The instrument is not as it was described").click()
    expect(verdict.get_by_role("heading")).to_have_text("Good fit")
    value, std = figures_in(user.row("Line offset").inner_text())
    assert (value, 0 < std < 0.05) == (pytest.approx(2, abs=0.05), True)
    user.check_access()

    user.field("Name").fill("scanner")
    user.button("Save the calibrated instrument").click()
    expect(user.page.get_by_text(re.compile("^Saved as scanner"))).to_be_visible()
    (row,) = answer(http.get("/v1/operators/scanner"))["operator"]["calibration"]
    assert row["estimate"] == pytest.approx(value, abs=1e-3)
    http.delete("/v1/operators/scanner").raise_for_status()
