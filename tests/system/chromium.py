"""Starts the system's Chromium for the browser tests."""

import shutil

from playwright.sync_api import Browser, Playwright


def launch(playwright: Playwright) -> Browser:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Install Chromium, for instance with `apt-get install chromium`."
    return playwright.chromium.launch(executable_path=program, args=["--no-proxy-server"])
