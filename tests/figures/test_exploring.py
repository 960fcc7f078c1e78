"""What a reader does with a report, at a desktop's and a phone's width, and by keyboard."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import rieszflow as rf
from rieszflow.runs.sweeps.comparison import compare
from tests.naive import cloud

pytestmark = pytest.mark.usefixtures("no_rendering")
SCREENS = [(1280, 720), (390, 800)]
GREEN = "rgb(46, 125, 79)"
TABLE = ["target=file", "target.path=t.csv", "logger=none", "hydra.run.dir=run"]


def bar(page):
    return page.locator("#verdict").evaluate("own => getComputedStyle(own).borderLeftColor")


def chart(page, name):
    """Its panel, and a function that gives the time range that it shows."""
    index = page.evaluate("name => data.charts.findIndex((own) => own.name === name)", name)
    shown = f"['min', 'max'].map((end) => curvePlayers[{index}].view.plot.scales.x[end])"
    return page.locator("#charts figure").nth(index), lambda: page.evaluate(shown)


@pytest.fixture
def sweep(tmp_path):
    for place, (tau, seed) in enumerate((tau, seed) for tau in (0.3, 0.2, 0.1) for seed in (0, 1)):
        options = {"tau": tau, "t_end": 0.6, "seed": seed, "output_dir": tmp_path / str(place)}
        rf.flow(None, "particle", 30, r=1.5, **options)
    compare(tmp_path)
    return tmp_path


def test_a_curve_zooms_and_has_a_way_back(opened, tmp_path):
    rf.flow(None, "particle", 20, tau=0.05, output_dir=tmp_path)
    for screen in SCREENS:
        page = opened(tmp_path, *screen)
        panel, shown = chart(page, "energy")
        panel.scroll_into_view_if_needed()
        area, reset = panel.locator(".u-over").bounding_box(), panel.get_by_text("Reset")
        assert shown() == [0, 0.6] and reset.is_hidden()
        page.mouse.move(area["x"] + area["width"] / 4, middle := area["y"] + area["height"] / 2)
        page.mouse.down()
        page.mouse.move(area["x"] + area["width"] / 2, middle, steps=3)
        page.mouse.up()
        expect(reset).to_be_visible()
        assert shown() == pytest.approx([0.15, 0.3], abs=0.01)
        reset.click()
        expect(reset).to_be_hidden()
        page.mouse.move(0, 0)
        page.keyboard.press("+")
        expect(reset).to_be_visible()
        page.keyboard.press("Escape")
        expect(reset).to_be_hidden()
        assert shown() == [0, 0.6]


def test_a_sweep_can_be_read_and_leads_to_its_best_run(opened, sweep):
    for width, height in SCREENS:
        page = opened(sweep, width, height)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert "Order in tau" in page.inner_text("#orders")
        page.locator("#slider").focus()
        for key in ("Home", "ArrowRight", "ArrowRight"):
            page.keyboard.press(key)
        assert page.locator("#films time").all_inner_texts() == ["t = 0", "t = 0.2", "t = 0.2"]

        panel, _ = chart(page, "radial_error_limit")
        page.get_by_role("button", name="tau=0.2").press("Enter")
        panel.locator(".u-over").hover()
        reading = panel.locator(".reading")
        expect(reading).to_contain_text("tau=0.2")
        expect(page.locator("#slider")).to_be_in_viewport()
        page.mouse.move(0, 0)
        for _ in range(4):
            panel.get_by_role("application").press("ArrowRight")
        mean = np.mean([rf.load(sweep / run).summary["radial_error_limit"] for run in "23"])
        expect(reading).to_contain_text(f"{mean:.4g} (seeds: ")

        assert page.locator("#result [data-name=folder]").all_inner_texts() == [*"012345"]
        best = min(
            range(6), key=lambda run: rf.load(sweep / str(run)).summary["radial_error_limit"]
        )
        page.locator("#best a").press("Enter")
        page.wait_for_url(f"**/{best}/report.html")
        page.go_back()
        page.wait_for_function("byId('time').textContent === `t = ${times[slider.value]}`")


def test_each_run_of_a_sweep_has_its_own_title(train, opened):
    keys = "experiment=interaction scheme=particle n_particles=5 t_end=0.1 logger=none seed=0,1"
    train("-m", *keys.split(), "hydra.sweep.dir=grid")
    assert opened("grid/1").title().startswith("Run 1 (") and "seed=0" in opened("grid/0").title()


def test_three_columns_are_a_table_whose_first_frame_has_true_values(train, opened):
    rows = np.random.default_rng(0).exponential(size=(60, 3))
    np.savetxt("t.csv", rows, delimiter=",", header="a,b,c", comments="")
    start = ["init=gaussian", "init.std=30", "target.within_range=false"]
    for keys in ([], start):
        assert train(*TABLE, "scheme=minimize", "n_particles=20", *keys).status == 0
        page = opened("run")
        page.get_by_label("Across").select_option("c")
        page.locator("#slider").fill("0")
        film = page.evaluate("({...films[0], first: unpacked(films[0].frames[0])})")
        true = np.load("run/trajectory.npz")["particles"][0, :, 2]
        assert sorted(point[4] for point in film["first"]) == pytest.approx(sorted(true), abs=0.01)
        assert film["target"] and film["axes"][4]["low"] < true.min()
        Path("run").rename(f"run{len(keys)}")


def test_a_category_shows_its_levels_names(train, opened):
    Path("t.csv").write_text(
        "x,pet\n" + "".join(f"{k},{['cat', 'dog'][k % 2]}\n" for k in range(60))
    )
    assert train(*TABLE, "scheme=generative", "target.columns=all").status == 0
    page = opened("run")
    for panel in (page.locator("#films figure"), page.locator("#columns figure").last):
        area = panel.locator(".u-over")
        area.hover(position={"x": 0.8 * area.bounding_box()["width"], "y": 20})
        expect(panel.locator(".reading")).to_contain_text("dog")


def test_only_a_run_that_has_converged_is_green(opened, tmp_path):
    well = rf.Potential(lambda x: x.square().sum(1))
    for name, options in {
        "rest": {"functional": well},
        "early": {"t_end": 0.1},
        "open": {},
    }.items():
        rf.flow(None, "particle", init=cloud(9, 2), output_dir=tmp_path / name, **options)
        assert (bar(opened(tmp_path / name)) == GREEN) == (name == "rest")


def test_the_path_error_is_explained_and_ends_where_it_ends(opened, tmp_path):
    rf.flow(None, "particle", init=cloud(20, 2), tau=0.05, t_end=0.6, output_dir=tmp_path / "0")
    summary = tmp_path / "0" / "summary.json"
    summary.write_text(summary.read_text().replace("{", '{"path_error_until": 0.3,', 1))
    compare(tmp_path)
    page = opened(tmp_path)
    panel, shown = chart(page, "path_error")
    assert "distance from the true flow" in panel.inner_text() and shown() == [0, 0.3]


def test_maps_that_fail_show_no_samples(opened, tmp_path):
    grey = rf.measures.Dirac()
    assert (
        "New samples"
        in rf.flow(rf.measures.ImageSet(), init=grey, t_end=0.1, network="local").report()
    )
    result = rf.flow(rf.measures.ImageSet(count=12), "backward", 12, init=grey, network="local")
    (tmp_path / "report.html").write_text(result.report(), "utf-8")
    page = opened(tmp_path)
    assert "take the steps" in page.inner_text("#verdict") and not page.locator("img").count()
