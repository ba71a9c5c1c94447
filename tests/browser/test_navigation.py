"""Getting to things: by a link, by the keyboard, and on a phone."""

import pytest
from playwright.sync_api import expect

from tests.browser.visitor import PSF, blocks

pytestmark = pytest.mark.browser

PICTURE = blocks(16, 24)


@pytest.fixture(scope="module")
def job(client):
    return client.invert(PICTURE, operator={"kind": "convolution", "psf": PSF})


def test_a_link_reopens_its_result_after_signing_in(stranger, service, job):
    stranger.page.goto(f"/#/jobs/{job['id']}")
    stranger.field("API key").fill("wrong")
    with stranger.refused(401):
        stranger.button("Sign in").click()
    expect(stranger.fault_of("API key")).to_contain_text("not an API key")
    stranger.check_access()
    stranger.field("API key").fill(service.key)
    stranger.field("API key").press("Enter")
    assert stranger.finished_job() == job["id"]
    stranger.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    stranger.button("Copy link").click()
    expect(stranger.button("Copied")).to_be_visible()
    assert stranger.page.evaluate("navigator.clipboard.readText()") == stranger.page.url
    stranger.button("Sign out").click()
    expect(stranger.field("API key")).to_be_visible()


def tab_to(page, control):
    control.wait_for()
    for _ in range(30):
        page.keyboard.press("Tab")
        if control.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"Tab does not reach {control}")


def test_the_keyboard_alone_inverts_and_reads_a_profile(user, client):
    page, keys = user.page, user.page.keyboard
    for label, values in (("Measurement file", PICTURE), ("Point spread function", PSF)):
        with page.expect_file_chooser() as chooser:
            tab_to(page, user.field(label))
            keys.press("Space")
        chooser.value.set_files(user.saved(f"{label}.npy", values))
    tab_to(page, user.button("Invert"))
    keys.press("Enter")
    job = {"id": user.finished_job()}
    mean, std = client.result(job), client.result(job, "std")

    # From the middle, at row 8 and column 12, to a line down column 2 from row 7 to row 15.
    tab_to(page, user.panel("Estimate").get_by_role("application"))
    for key in ("Shift+ArrowLeft", "ArrowUp", "a", "Shift+ArrowDown", "b"):
        keys.press(key)
    expect(page.get_by_text("x 2, y 15")).to_be_visible()
    tab_to(page, user.panel("Profile").get_by_role("application"))
    keys.press("ArrowRight")
    assert user.reading("Profile") == pytest.approx([mean[12, 2], std[12, 2], 5], abs=0.51)


def test_every_view_fits_a_phone_in_the_dark(user, job):
    user.page.set_viewport_size({"width": 340, "height": 700})
    user.page.emulate_media(color_scheme="dark")
    for section in ("Train", "Models", "Datasets", "Schedules", "Jobs", "Invert"):
        user.open(section)
        user.check_access()
    user.page.goto(f"/#/jobs/{job['id']}")
    expect(user.panel("Profile")).to_be_visible()
    user.check_access()


def test_the_reference_has_every_route_and_links_to_its_documents(user, http):
    paths = http.get("/openapi.json").json()["paths"]
    user.link("API").click()
    expect(user.page.locator(".method")).to_have_count(sum(map(len, paths.values())))
    user.page.get_by_text("/v1/inversions").click()
    user.link("Inversion").click()
    expect(user.page.get_by_text("The coverage of lower and upper.")).to_be_visible()
    user.check_access()
