import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from jupyter_lab import PATIENCE, running_lab


def unavailable(reason):
    if os.environ.get("GROUPWISE_REQUIRE_BROWSER"):
        pytest.fail(f"GROUPWISE_REQUIRE_BROWSER is set, but {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    for package in ("playwright", "jupyterlab"):
        if find_spec(package) is None:
            unavailable(f"{package} is not installed")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        names = ["chromium", "chromium-browser", "google-chrome"]
        found = [*filter(None, map(shutil.which, names)), playwright.chromium.executable_path]
        if not Path(found[0]).exists():
            unavailable("there is no browser: install chromium, or run playwright install chromium")
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(
            executable_path=found[0], args=[only_loopback, "--disable-gpu"]
        )
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    with running_lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture(scope="module")
def tab(browser, lab):
    """JupyterLab in one tab for all the tests, since loading it costs more than any of them."""
    page = browser.new_page(viewport={"width": 1400, "height": 1500}, reduced_motion="reduce")
    page.set_default_timeout(PATIENCE * 1000)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"{lab.address}lab?reset&token={lab.token}")
    page.locator(".jp-Launcher").wait_for()
    page.locator("#jupyterlab-splash").wait_for(state="detached")
    return page, requests


@pytest.fixture
def page(tab, lab):
    """The tab, which must ask nothing of any other server, and is left with no notebook open."""
    page, requests = tab
    yield page
    page.evaluate("[...jupyterapp.shell.widgets('main')].forEach(widget => widget.dispose())")
    assert [url for url in requests if not url.startswith((lab.address, "data:", "blob:"))] == []
