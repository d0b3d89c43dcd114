"""Notebook 12 in real JupyterLab, started by `make lab`, in Chromium: `make test-browser`."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from tests.system import chromium

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The server's details. It serves a copy of the notebook, with settings of its own."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copy(ROOT / "notebooks" / "12_explorer.ipynb", home)
    own = {f"JUPYTER_{kind}_DIR": str(home / f".{kind}") for kind in ("CONFIG", "DATA", "RUNTIME")}
    offline = "--LabApp.news_url=None --LabApp.extension_manager=readonly"
    offline += " --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    command = ["make", "lab", f"ARGS=--no-browser {offline} --ServerApp.root_dir='{home}'"]
    server = subprocess.Popen(command, cwd=ROOT, env=os.environ | own, start_new_session=True)
    try:
        for _ in range(600):
            if list(home.glob(".RUNTIME/jpserver-*-open.html")) or server.poll() is not None:
                break
            time.sleep(0.2)
        yield json.loads(next(home.glob(".RUNTIME/jpserver-*.json")).read_text())
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait(60)


def test_the_server_needs_its_token_and_listens_on_localhost_only(lab):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(f"{lab['url']}api/contents")
    listening = [c for c in psutil.Process(lab["pid"]).net_connections() if c.status == "LISTEN"]
    assert {c.laddr.ip for c in listening} == {"127.0.0.1"}


def test_the_controls_change_the_value_and_the_only_picture(lab):
    expect.set_options(timeout=90_000)  # the first fit may compile
    with sync_playwright() as playwright:
        browser = chromium.launch(playwright)
        page = browser.new_page(viewport={"width": 1400, "height": 2000})
        page.goto(f"{lab['url']}lab/tree/12_explorer.ipynb?token={lab['token']}")
        expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()

        value = page.locator(
            ".widget-html tr", has=page.locator("th", has_text=re.compile("^value$"))
        )
        expect(value).to_contain_text(re.compile(r"2\.(69|70)\d* ±"))
        picture = page.locator("img.widget-image").get_attribute("src")

        def slide(name, x):
            slider = page.locator(".widget-slider", has_text=name).locator(".noUi-base")
            slider.click(position={"x": x * slider.bounding_box()["width"], "y": 1})

        def candidates(name):
            return page.locator(".widget-dropdown", has=page.get_by_text(name, exact=True)).locator(
                "select"
            )

        expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
        expect(page.locator(".jp-InputPrompt", has_text="[*]")).to_have_count(0)
        expect(page.locator(".jp-OutputArea-output")).to_have_count(1)
        expect(page.locator(".jp-OutputArea img")).to_have_count(1)

        expect(candidates("basis")).to_be_disabled()
        candidates("solver").select_option("regress-later")
        expect(page.get_by_text("degree 2 and 1,000 training points")).to_be_visible()
        slide("degree", 0.01)
        expect(value).to_contain_text(re.compile(r"2\.2\d* ±"))
        slide("points", 0.3)
        expect(page.get_by_text("degree 1 and 100 training points")).to_be_visible()
        candidates("basis").select_option("printed")
        expect(value).to_contain_text(re.compile(r"2\.6\d* ±"))

        slide("volatility", 0.95)
        expect(value).to_contain_text(re.compile(r"[3-9]\.\d+ ±"))
        expect(page.locator("img.widget-image")).not_to_have_attribute("src", picture)
        page.get_by_role("button", name="Save settings").click()
        expect(page.get_by_text("Saved. Run it with")).to_be_visible()
        page.screenshot(path=Path(lab["root_dir"], "explorer.png"))
        assert (
            yaml.safe_load(Path(lab["root_dir"], "explorer.yaml").read_text())[
                "arbitrage_volatility"
            ]
            > 10
        )

        candidates("problem").select_option("reservoirs")
        expect(candidates("basis")).to_have_value("polynomials")
        expect(page.get_by_text("degree 1 and 100 training points")).to_be_visible()
        slide("inflow", 0.98)
        expect(page.locator(".widget-html [role=alert]")).to_contain_text("No flow is feasible")
        browser.close()
