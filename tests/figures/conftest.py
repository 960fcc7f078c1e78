import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH")
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    no_gpu = ["--disable-gpu", "--disable-software-rasterizer"]  # To emulate one takes seconds.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=offline + no_gpu)


@pytest.fixture
def opened(browser):
    with browser.new_page() as page:
        trouble = []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "request", lambda request: request.url.startswith("file:") or trouble.append(request)
        )

        def open_report(folder, width=1280, height=720):
            page.set_viewport_size({"width": width, "height": height})
            assert Path(folder, "report.html").stat().st_size < 4e6
            page.goto(Path(folder, "report.html").resolve().as_uri())
            return page

        yield open_report
        assert not trouble
