"""What a person does on the page, with a record of what the browser complains of."""

import re
import time
from contextlib import contextmanager

import numpy as np
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

PSF = np.outer([1, 2, 1], [1, 2, 1]) / 16


def blocks(*shape, seed=0):
    """Flat patches of 4 x 6 pixels with a little noise. No two rows or columns are alike."""
    random = np.random.default_rng(seed)
    levels = random.uniform(100, 200, (*shape[:-2], shape[-2] // 4, shape[-1] // 6))
    return levels.repeat(4, -2).repeat(6, -1) + random.normal(0, 2, shape)


def figures_in(text):
    return [float(n) for n in re.findall(r"-?\d[\d.]*(?:e-?\d+)?", text.replace("−", "-"))]


def _is_complaint(line):
    """Only Chromium logs refusals, so those are taken from the responses."""
    return line.type == "error" and "responded with a status of" not in line.text


def _refusal(response):
    return f"{response.status} from {response.url}"


class Visitor:
    def __init__(self, page, folder):
        self.page = page
        self.folder = folder
        self.errors, self.addresses = [], []
        page.on("console", lambda line: _is_complaint(line) and self.errors.append(line.text))
        page.on(
            "response", lambda reply: reply.status >= 400 and self.errors.append(_refusal(reply))
        )
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.context.on("request", lambda request: self.addresses.append(request.url))

    def field(self, label):
        return self.page.get_by_label(label, exact=True).locator("visible=true")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def open(self, section):
        self.page.get_by_role("navigation").get_by_role("link", name=section).click()
        expect(self.page.locator("nav [aria-current]")).to_have_text(section)

    def saved(self, name, values):
        with (self.folder / name).open("wb") as file:
            np.save(file, values)
        return self.folder / name

    def give(self, label, name, values):
        self.field(label).set_input_files(self.saved(name, values))

    def unfold(self, title):
        self.page.get_by_text(title, exact=True).locator("visible=true").click()

    def invert(self):
        """The id of the job, once it has succeeded."""
        self.button("Invert").click()
        return self.finished_job()

    def show(self, job):
        self.page.goto(f"/#/jobs/{job['id']}")
        self.finished_job()

    def download(self, link):
        """The file, under the name that the browser gives it."""
        with self.page.expect_download() as expected:
            link.click()
        download = expected.value
        # Firefox's driver does not hand over the file itself.
        path, saved = self.folder / download.suggested_filename, download.path()
        fetch = self.page.context.request.get
        path.write_bytes(saved.read_bytes() if saved.exists() else fetch(download.url).body())
        return path

    def row(self, text):
        return self.page.get_by_role("row").filter(has_text=text)

    def drag(self, title, *points):
        """Through points that are shares of the panel's width and height."""
        self.point_at(title, *points[0])
        self.page.mouse.down()
        for point in points[1:]:
            self.point_at(title, *point)
        self.page.mouse.up()

    def double_click(self, title):
        surface = self.panel(title).get_by_role("application")
        if self.page.context.browser.browser_type.name != "firefox":
            return surface.dblclick()
        # Firefox's driver sends two single clicks, even to a bare canvas.
        surface.hover()
        return surface.evaluate(
            """canvas => {
                const {x, y, width, height} = canvas.getBoundingClientRect();
                const middle = {clientX: x + width / 2, clientY: y + height / 2};
                canvas.dispatchEvent(new MouseEvent("dblclick", middle));
            }"""
        )

    def colour_at(self, title, across, down):
        """Red, green, blue and alpha."""
        read = """(canvas, [x, y]) => [...canvas.getContext("2d")
            .getImageData(x * canvas.width, y * canvas.height, 1, 1).data]"""
        return self.panel(title).get_by_role("application").evaluate(read, [across, down])

    def panel(self, title):
        return self.page.locator("figure").filter(has=self.page.locator(f"[aria-label^='{title}']"))

    def point_at(self, title, across, down):
        """The shares are of the panel's width and height."""
        surface = self.panel(title).get_by_role("application")
        box = surface.bounding_box()
        surface.hover(position={"x": across * box["width"], "y": down * box["height"]})

    def reading(self, title):
        return figures_in(self.panel(title).locator("output").inner_text())

    def region_value(self):
        """The first region's value and its std, once they are there."""
        cell = self.page.locator("td .value").first
        expect(cell).to_contain_text("±")
        return figures_in(cell.inner_text())

    def wait_until(self, is_so, seconds=20):
        """For what no element shows, such as a canvas's colours."""
        deadline = time.monotonic() + seconds
        while not is_so():
            assert time.monotonic() < deadline
            self.page.wait_for_timeout(50)

    def fault_of(self, label):
        return self.page.locator(".field", has=self.field(label)).locator("> .error")

    def finished_job(self):
        ends = self.page.locator(
            ".lead :is(.badge.succeeded, .badge.failed), form .error:not(:empty)"
        )
        expect(ends.first).to_be_visible()
        assert ends.first.inner_text() == "Succeeded", self.page.inner_text("main")
        return self.page.url.rpartition("/")[2]

    @contextmanager
    def refused(self, status):
        """Any other refusal fails the test."""
        with self.page.expect_response(lambda response: response.status == status) as expected:
            yield
        self.errors.remove(_refusal(expected.value))

    def check_access(self):
        """No axe-core finding of any grade, and nothing that needs scrolling sideways."""
        found = Axe().run(self.page)
        assert found.violations_count == 0, found.generate_report()
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
