"""People at the web app in Chromium. Each page that they look at is checked, at two widths.

With CLEARING_TEST_SCREENSHOTS set to a folder, those pages are saved there.
"""

import os
import shutil
from pathlib import Path

import pyotp
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.operating import PATIENCE_MS
from tests.support.web import PASSWORD

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}
# Amounts that wrap or stand outside their section, and a page that is wider than the screen.
_UNREADABLE = """() => [...document.querySelectorAll(".amount, td.num, .card .value")]
  .filter((amount) => {
    const box = amount.getBoundingClientRect();
    const frame = amount.closest("section, body").getBoundingClientRect();
    const lines = [...amount.getClientRects()];
    return box.width && (box.right > frame.right || lines.at(-1).top >= lines[0].bottom);
  })
  .map((amount) => amount.textContent)
  .concat(document.documentElement.scrollWidth > innerWidth ? ["the page"] : [])"""


def faults_of(page, name):
    faults = []
    for size in (PHONE, LAPTOP):
        page.set_viewport_size(size)
        if folder := os.environ.get("CLEARING_TEST_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{size['width']}.png"), full_page=True)
        faults += [(name, size["width"], text) for text in page.evaluate(_UNREADABLE)]
    found = Axe().run(page, options={"resultTypes": ["violations"]}).response["violations"]
    grave = [each for each in found if each["impact"] in ("serious", "critical")]
    return faults + [(name, each["id"], each["nodes"][0]["html"]) for each in grave]


class Visitor:
    """Finds everything by the words on the page, and uses it by the keyboard.

    What is wrong with the pages is gathered in the browser's `faults`, so one run shows it all.
    """

    def __init__(self, browser, portal, name):
        self.portal, self.name, self.errors = portal, name, browser.faults
        self.page = portal.exits.enter_context(browser.new_context(viewport=LAPTOP)).new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on(
            "console", lambda x: "Security Policy" in x.text and self.errors.append(x.text)
        )

    def accept(self, link):
        self.page.goto(link)
        self.type("Password", PASSWORD)
        if self.page.locator("#key").is_visible():
            second_factor = pyotp.TOTP(self.page.inner_text("#key").replace(" ", ""))
            self.type("Code", second_factor.at(self.portal.next_step()))
        return self.press("Save and sign in")

    def go(self, *links):
        for text in links:
            self._enter(self.page.get_by_role("link", name=text).first)
        return self

    def press(self, button):
        self._enter(self.page.get_by_role("button", name=button).first)
        return self

    def unfold(self, summary):
        self.page.locator("summary", has_text=summary).press("Enter")
        return self

    def type(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)
        return self

    def tick(self, label):
        self.page.get_by_label(label).first.press("Space")
        return self

    def sees(self, *texts):
        shown = " ".join(self.page.inner_text("main").split())
        assert [text for text in texts if text not in shown] == [], shown
        return self

    def awaits(self, text):
        expect(self.page.locator("main")).to_contain_text(text)
        return self

    def looks(self, name):
        self.errors += faults_of(self.page, f"{self.name}-{name}")
        return self

    def _enter(self, control):
        assert control.count(), self.page.inner_text("main")
        with self.page.expect_navigation():
            control.press("Enter")


@pytest.fixture
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        chromium.faults = []
        yield chromium
    assert not chromium.faults, "\n".join(map(str, chromium.faults))
