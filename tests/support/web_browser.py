"""People at the web app in Chromium. Each page that they look at is checked, at two widths.

With CLEARING_TEST_SCREENSHOTS set to a folder, those pages are saved there.
"""

import os
import re
import shutil
from pathlib import Path

import pyotp
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.operating import PATIENCE_MS
from tests.support.web import PASSWORD

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}
# Amounts that wrap, or that stand outside the screen or their section.
_UNREADABLE = """() => [...document.querySelectorAll(".amount, td.num, .card .value")]
  .filter((amount) => {
    const box = amount.getBoundingClientRect();
    const frame = amount.closest("section, body").getBoundingClientRect();
    const wraps = new Set([...amount.getClientRects()].map((line) => Math.round(line.bottom / 9)));
    return box.width && (box.right > Math.min(innerWidth, frame.right) || wraps.size > 2);
  }).map((amount) => amount.textContent)"""


def assert_usable(page, name):
    for size in (PHONE, LAPTOP):
        page.set_viewport_size(size)
        if folder := os.environ.get("CLEARING_TEST_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{size['width']}.png"), full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
        assert page.evaluate(_UNREADABLE) == [], (name, size)
    found = Axe().run(page, options={"resultTypes": ["violations"]}).response["violations"]
    grave = [each for each in found if each["impact"] in ("serious", "critical")]
    assert [(each["id"], each["nodes"][0]["html"]) for each in grave] == [], name


class Visitor:
    """Finds everything by the words on the page, and uses it by the keyboard."""

    def __init__(self, browser, portal, name):
        self.portal, self.name, self.errors = portal, name, []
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
        for text in texts:
            expect(self.page.locator("main")).to_contain_text(text, use_inner_text=True)
        return self

    def looks(self, name):
        assert_usable(self.page, re.sub(r"\W+", "-", f"{self.name}-{name}"))
        assert self.errors == []
        return self

    def _enter(self, control):
        with self.page.expect_navigation():
            control.press("Enter")


@pytest.fixture
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))
