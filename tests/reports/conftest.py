import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.awkward import awkward_run


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    return awkward_run(tmp_path_factory.mktemp("awkward") / "run")


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def opened(browser):
    """Opens a report offline. The test fails if its script does, or if it asks for anything."""
    faults, tabs = [], []

    def open_report(path, address="", **options):
        tab = browser.new_page(offline=True, **options)
        tab.set_default_timeout(20_000)
        tab.on("pageerror", faults.append)
        tab.on("request", lambda request: request.url.startswith(("file:", "about:")) or faults.append(request.url))
        tab.goto(path.as_uri() + address)
        tab.wait_for_selector("#lines form:not([hidden])")
        tabs.append(tab)
        return tab

    yield open_report
    for tab in tabs:
        tab.close()
    assert not faults
