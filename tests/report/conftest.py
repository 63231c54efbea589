"""Fixtures that open a report in Chromium, and record what it plays."""

import base64
import shutil
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium")
    api = pytest.importorskip("playwright.sync_api")
    api.expect.set_options(timeout=30_000)  # no measure of speed; it only ends a hang
    with api.sync_playwright() as playwright:
        # One window for all tests: a tab costs far less, and a faked GPU is slow.
        chromium = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        window = chromium.new_context(offline=True)
        window.new_page()  # holds it open
        yield window


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def open_page(browser, tmp_path):
    """Open a file under `tmp_path`. Any message in the console, dialog or fetch fails the test."""
    pages, troubles = [], []

    def open_file(name="report.html", *, real_clock=False, dark_phone=False):
        url = (tmp_path / name).as_uri()
        page = browser.new_page()
        pages.append(page)
        if dark_phone:
            page.set_viewport_size({"width": 320, "height": 640})
            page.emulate_media(color_scheme="dark")
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == url or troubles.append(request.url))
        if not real_clock:
            page.add_init_script(path=Path(__file__).with_name("tape.js"))
        page.goto(url)
        page.tape = Tape(page)
        return page

    yield open_file
    for page in pages:
        page.close()
    assert not troubles


class Tape:
    """The page's loudspeaker; see tape.js."""

    def __init__(self, page):
        self._page = page

    def run_until(self, seconds):
        self._page.evaluate("seconds => tape.runUntil(seconds)", seconds)

    def finish(self):
        """All that was played, as stereo."""
        played = base64.b64decode(self._page.evaluate("tape.finish()"))
        return np.frombuffer(played, "<f4").reshape(2, -1).T
