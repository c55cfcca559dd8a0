"""The built manual and a report, loaded from local files in Chromium, wide and narrow."""

import importlib.util
import os
import runpy
import shutil
import subprocess
import sys

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import mixmi
from tests.support import ROOT

pytestmark = pytest.mark.slow

WIDTHS = (1280, 390)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",  # So a page that wants the network logs an error.
]
BROKEN_IMAGES = "return [...document.images].filter(i => !i.naturalWidth).map(i => i.alt)"
# LaTeX that the converter does not know is left in the formula as it was typed.
BROKEN_FORMULAS = r"""return [...document.querySelectorAll('math')]
    .map(formula => formula.textContent).filter(text => text.includes('\\'))"""


def need(found, what):
    if not found:
        (pytest.fail if os.environ.get("MIXMI_REQUIRE_BROWSER") else pytest.skip)(f"No {what}")
    return found


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = need(shutil.which("chromium"), "chromium on the PATH")
    driver = need(shutil.which("chromedriver"), "chromedriver on the PATH")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, "--no-sandbox"] if as_root else FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture
def manual():
    """Bring the built manual up to date, as `python run.py docs` does."""
    need(importlib.util.find_spec("sphinx"), "Sphinx: `python run.py docs` installs it")
    [command] = runpy.run_path(str(ROOT / "run.py"))["TASKS"]["docs"][1]
    subprocess.run([sys.executable, *command], cwd=ROOT, check=True)
    return ROOT / command[-1]


def faults(browser, path):
    """Load a page, and list its errors, its broken parts and the widths that it overflows."""
    browser.get(path.as_uri())
    found = browser.execute_script(BROKEN_IMAGES) + browser.execute_script(BROKEN_FORMULAS)
    for width in WIDTHS:
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        if browser.execute_script("return document.documentElement.scrollWidth") > width:
            found.append(f"wider than {width} pixels")
    return found + [e["message"] for e in browser.get_log("browser") if e["level"] == "SEVERE"]


def test_the_manual_loads_and_can_be_searched(browser, manual):
    sources = [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    pages = [manual / source.relative_to(ROOT).with_suffix(".html") for source in sources]
    assert not {page.name: found for page in pages if (found := faults(browser, page))}

    reference = "".join(page.read_text("utf-8") for page in pages)
    for module in [mixmi, mixmi.models, mixmi.distributions, mixmi.datasets]:
        for name in (name for name in module.__all__ if callable(getattr(module, name))):
            assert f'id="{module.__name__}.{name}"' in reference

    browser.get((manual / "search.html").as_uri() + "?q=jackknife")
    link = (By.CSS_SELECTOR, "#search-results a[href*='survey.html']")
    WebDriverWait(browser, 60).until(lambda browser: browser.find_elements(*link))


def test_a_report_loads_and_a_bad_page_does_not(browser, default_run, tmp_path):
    default_run.report(report := tmp_path / "report.html")
    assert not faults(browser, report)
    assert len(browser.find_elements(By.TAG_NAME, "img")) >= 3

    bad = tmp_path / "bad.html"
    bad.write_text(r'<img src="no.png" alt="lost"><math>\odd</math><hr width=600>')
    *parts, error = faults(browser, bad)
    assert parts == ["lost", r"\odd", "wider than 390 pixels"]
    assert "no.png" in error
