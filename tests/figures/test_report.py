from pathlib import Path

import pytest

from tests.processes import SMALL

MARKUP = "</script><img src=x onerror=alert(1)>"
pytestmark = pytest.mark.usefixtures("no_rendering", "brief_verdict")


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
    page.clock.install()
    page.click("#play")
    page.clock.run_for(7000)  # Milliseconds, of which a film takes at most 6,000.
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
    page.locator("#films .u-over").hover()
    page.locator("#films .reading", has_text=MARKUP).wait_for()
    assert MARKUP in page.inner_text("#columns")
    assert page.locator("#columns canvas").count() == 2
    assert "<b>.csv" in page.inner_text("h1")
    assert page.locator("img, b").count() == 0


RUNS = {
    "flow": "experiment=interaction scheme=particle",
    "line": "experiment=line scheme=particle tau=0.0047",  # Its time axis is logarithmic.
    "table": "target=file target.path=example:wine scheme=minimize",
    "picture": "target=image target.path=example:portrait scheme=minimize",
    "images": "target=mnist scheme=particle",
    "sphere": "domain=sphere scheme=minimize",
    "posterior": "target=file target.path=example:iris target.given=[4] scheme=generative",
    "sweep": "-m experiment=interaction scheme=particle r=0.5,1,1.5",
}


def test_each_kind_of_run_answers_on_the_first_screen_and_fits_a_phone(train, opened):
    for name, choices in RUNS.items():
        folder = f"hydra.{'sweep' if name == 'sweep' else 'run'}.dir={name}"
        small = ["n_particles=20", "t_end=1", "training.iterations=1", "logger=none", folder]
        assert train(*choices.split(), *small).status == 0
        for width, height in ((1366, 700), (390, 800)):
            page = opened(name, width, height)
            assert page.inner_text("#verdict").endswith(".")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            picture, curve = (
                page.locator(f"{part} canvas").first.bounding_box()
                for part in ("#films", "#charts")
            )
            assert picture["y"] + picture["height"] <= height, name
            assert (curve["x"] > picture["x"] + picture["width"]) == (width > 800)


def test_columns_can_be_chosen_and_values_read_by_hovering(train, opened):
    Path("t.csv").write_text("mass,age,size\n" + "1,20,300\n5,60,700\n" * 5)
    train(
        "target=file",
        "target.path=t.csv",
        "scheme=select",
        "n_particles=2",
        "logger=none",
        "hydra.run.dir=run",
    )
    page = opened("run")
    page.get_by_label("Across").select_option("size")
    page.get_by_label("Up").select_option("age")
    area = page.locator("#films .u-over").bounding_box()
    page.mouse.move(area["x"] + 0.95 * area["width"], area["y"] + 0.05 * area["height"])
    page.locator("#films .reading", has_text="This particle has size = 700, age = 60").wait_for()
    page.locator("#charts .u-over").first.hover()
    page.locator("#charts .reading", has_text="step").first.wait_for()


def test_a_sweep_shows_each_run_and_each_failure(train, opened):
    train("-m", *SMALL, "scheme=particle", "r=0.5,1,2", "hydra.sweep.dir=grid")
    page = opened("grid")
    assert page.locator("#films canvas").count() == 2
    assert page.inner_text("#verdict").startswith("2 of 3 runs finished. The lowest radial error")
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
    page.mouse.move(300, 400)
    page.mouse.down()
    page.mouse.move(380, 400, steps=2)
    assert (picture(page) != before) == ("sphere" in choices)
