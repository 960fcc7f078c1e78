"""Steps end on the times of `save_at`, and their snapshots are kept."""

import math

import numpy as np
import pytest
import torch

import rieszflow as rf

TIMES = [0.013, 0.1 + 0.2, 1 / 3, 0.77]
WELL = {"init": [-1.0, 0.5, 2.0], "functional": rf.Potential(lambda x: x.square().sum(1) / 2)}
SCHEDULES = [rf.Constant(), rf.Growing(), rf.Piecewise([(0.2, 0.05)]), rf.Adaptive(0.003)]
pytestmark = pytest.mark.usefixtures("brief_verdict")


@pytest.mark.parametrize("schedule", SCHEDULES, ids=lambda schedule: type(schedule).__name__)
@pytest.mark.parametrize("scheme", ["backward", "forward", "particle"])
def test_the_times_are_hit_exactly(scheme, schedule):
    result = rf.flow(None, scheme, **WELL, tau=0.1, t_end=1, schedule=schedule, save_at=TIMES)
    assert {*TIMES, 1} <= {*result.times.tolist()}
    assert sum(result.metrics["tau"][1:]) == pytest.approx(1)
    there = result.trajectory[result.times == 0.77]
    assert there.max().item() == pytest.approx(2 * math.exp(-0.77), rel=0.1)


@pytest.mark.parametrize("schedule", [rf.Constant(), rf.Adaptive(1e-4)], ids=str)
def test_the_snapshots_outlast_thinning_and_resuming(tmp_path, schedule, no_rendering):
    options = {**WELL, "tau": 0.01, "schedule": schedule, "save_at": np.array(TIMES)}
    rf.flow(None, "particle", **options, t_end=0.32, output_dir=tmp_path)
    with pytest.raises(rf.InputError, match=r"save_at names 0\.1234"):
        rf.resume(tmp_path, 1.2, functional=WELL["functional"], save_at=[0.1234])
    result = rf.resume(tmp_path, 1.2, functional=WELL["functional"], save_at=1.111)
    assert len(result.times) < result.summary["steps"] - 10
    assert {*TIMES, 1.111} <= {*rf.load(tmp_path).times.tolist()}


def test_a_flow_goes_on_to_its_last_time_though_it_has_converged():
    options = {"target": [0.0, 1.0], "scheme": "particle", "n_particles": 2}
    late = 2 * rf.flow(**options).summary["time"]
    assert late in rf.flow(**options, save_at=late).times
    assert rf.flow(None, "particle", 4, save_at=[7]).times[-1] == 7


def test_the_figure_shows_them():
    result = rf.flow(None, "particle", 9, t_end=1, save_at=[0.02, 0.5])
    titles = [axes.get_title() for axes in result.plot().axes]
    assert titles == ["t = 0", "t = 0.02", "t = 0.5", "t = 1"]


def test_a_loop_by_hand_and_times_in_float32():
    times = torch.linspace(0, 0.3, 4)
    steps = [*rf.StepController(rf.Energy(), [0.0, 1.0], tau=0.1, t_end=0.4, save_at=times)]
    assert [step.time for step in steps] == [*times[1:].tolist(), 0.4]


def test_times_that_cannot_be_hit(caplog):
    rf.flow(None, "particle", 2, t_end=0.1, save_at=[5])
    assert "before save_at's time 5" in caplog.text
    with pytest.raises(rf.InputError, match="drop save_at"):
        rf.flow([0.0, 1.0], "minimize", 2, save_at=[1])
    for bad in ([-1], [math.nan], "soon"):
        with pytest.raises(rf.InputError, match="save_at"):
            rf.flow(None, "particle", 2, save_at=bad)
