import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.processes import SMALL

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "</script><img src=x onerror=alert(1)>"
pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH"),
    pytest.mark.usefixtures("no_figures"),
]


@pytest.fixture
def opened():
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=offline).new_page()
        trouble = []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "request", lambda request: request.url.startswith("file:") or trouble.append(request)
        )

        def open_report(folder):
            assert Path(folder, "report.html").stat().st_size < 4e6
            page.goto(Path(folder, "report.html").resolve().as_uri())
            return page

        yield open_report
        assert not trouble


def picture(page):
    return page.locator("#films canvas").first.evaluate("canvas => canvas.toDataURL()")


@pytest.mark.parametrize(
    "choices", ["experiment=interaction", "experiment=line", "target=mnist", "n_particles=100000"]
)
def test_the_slider_and_the_button_move_the_flow(train, opened, choices):
    train(choices, "scheme=particle", "tau=0.05", "t_end=0.4", "logger=none", "hydra.run.dir=run")
    page = opened("run")
    end = picture(page)
    page.locator("#slider").fill("0")
    assert page.inner_text("#time") == "t = 0"
    assert picture(page) != end
    page.click("#play")
    page.locator("#time", has_text="t = 0.4").wait_for()
    assert picture(page) == end


def test_users_text_stays_text(train, opened):
    Path("<b>.csv").write_text(f"{MARKUP},/*SCRIPT*/\n1,2\n3,5\n4,4\n")
    train(
        "target=file",
        "target.path=<b>.csv",
        "scheme=particle",
        "n_particles=3",
        "logger=none",
        "hydra.run.dir=run",
    )
    page = opened("run")
    assert MARKUP in page.inner_text("#films")
    assert MARKUP in page.inner_text("#columns")
    assert page.locator("#columns canvas").count() == 2
    assert "<b>.csv" in page.inner_text("h1")
    assert page.locator("img, b").count() == 0


def test_a_sweep_shows_each_run_and_each_failure(train, opened):
    train("-m", *SMALL, "scheme=particle", "r=0.5,1,2", "hydra.sweep.dir=grid")
    page = opened("grid")
    assert page.locator("#films canvas").count() == 2
    assert "0 < r < 2" in page.inner_text("#result")


@pytest.mark.parametrize(
    "choices", ["domain=sphere", "domain=curve", "domain=box domain.low=0 experiment=interaction"]
)
def test_the_domain_is_drawn_and_a_sphere_turns(train, opened, choices):
    small = ["scheme=particle", "n_particles=60", "tau=0.1", "t_end=0.4", "logger=none"]
    train(*choices.split(), *small, "hydra.run.dir=run")
    page = opened("run")
    assert page.evaluate("Boolean(data.runs[0].film.walls || data.runs[0].film.lineWidth)")
    before = picture(page)
    page.locator("#films canvas").first.drag_to(page.locator("h1"))
    assert (picture(page) != before) == ("sphere" in choices)
