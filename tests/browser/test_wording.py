"""What the service says of a result, in words that lead to a field of the form."""

import re

import pytest
import tifffile
from playwright.sync_api import expect

from tests.browser.visitor import blocks

pytestmark = pytest.mark.browser

API_WORDS = re.compile(r'`|"\w+":|[a-z]_[a-z]|operator|/v1/')
# As the service writes them, and what a person needs to find in them.
MESSAGES = {
    "operator.operators[1].psf: it is all zeros.": "Part 2 of the instrument, “Point spread func",
    "also[0]: The residual is large. Check the operator.": "Measurement 2: The residual",
    'To keep it, set "background": 0.': "set “Offset to take off the response” to 0.",
    'Negate the angles, or set "check_geometry": true.': "and the axis” to “Yes”.",
    'Give a larger one, or use "boundary": "zero".': "or set “Beyond the frame” to “There is no",
    'Add "axes": "YXC" if the last axis holds channels.': 'Name its axes "YXC" if',
    "To put it elsewhere, give `center` and `tilt_deg`.": "“Rotation axis” and “Tilt of the axis",
    "Check that the axis is vertical, and give `center`.": "“Its vertical axis of symmetry”",
    "operator.psf_width_error: should be less than or equal to 0.5.": "or equal to 50%.",
    "noise.std: 1e-09 is below the rounding.": "“Standard deviation”: 1e-09",
    "there is no saved operator 'a'. GET /v1/operators lists them.": "no saved instrument 'a'.",
    'Transpose it, or set "cells_first": true.': "Tick “Turn the sinogram",
    "regions[1].box reached beyond the result.": "region 2 reached",
    'Set "calibrate": true.': "Set “Calibrate the instrument” to “Yes”.",
    "Check the PSF's `center`.": "“Its origin”",
    "Give the instrument's `response`, or set `form`.": "or set “The curve is”",
}


def test_messages_name_fields_that_the_form_has(user):
    user.button("Invert").wait_for()
    labels = set(user.page.locator("form :is(label, legend, option)").all_text_contents())
    reworded = user.page.evaluate(
        """async all => {
            const {inFormWords} = await import("/static/js/wording.js");
            return all.map(message => inFormWords(message));
        }""",
        list(MESSAGES),
    )
    for text, wanted in zip(reworded, MESSAGES.values(), strict=True):
        assert wanted in text
        assert not API_WORDS.search(text)
        for name in re.findall("“(.*?)”", text):
            assert name in labels or f"{name} (optional)" in labels


def test_each_channels_optics_are_told_under_one_heading(user, client):
    stated = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    stated["Channel"] = {"EmissionWavelength": [500.0, 650.0]}
    tifffile.imwrite(user.folder / "dyes.ome.tif", blocks(2, 24, 24), metadata=stated)
    operator = {"kind": "convolution", "optics": {"na": 0.9}}
    user.show(client.invert(user.folder / "dyes.ome.tif", operator=operator, estimator="analytic"))
    told = user.page.locator(".notice", has_text="Taken from the file").locator("div")
    expect(told).to_have_text(
        [re.compile(f"^Part {n} .*“Emission, nm” {nm},") for n, nm in ((1, 500), (2, 650))]
    )
    assert not API_WORDS.search(" ".join(user.page.locator(".notice").all_inner_texts()))
