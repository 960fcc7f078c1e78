import pytest

import rieszflow as rf
from rieszflow import Constant, Growing, InputError, Piecewise
from rieszflow.solvers.schedules import Pace


@pytest.mark.parametrize(
    ("schedule", "pace", "sizes"),
    [
        (Constant(), Pace(0.05, 0.6), [0.05] * 12),
        (Constant(), Pace(0.4, 1.0), [0.4, 0.4, 0.2]),
        (Constant(), Pace(5.0, 1.0), [1.0]),
        (Growing(factor=2, largest=3), Pace(1, 10), [1, 2, 3, 3, 1]),
        (Growing(), Pace(4, 8), [4, 4]),
        (Piecewise(changes=[(3, 2), (1, 1)]), Pace(0.5, 6), [0.5, 0.5, 1, 1, 2, 1]),
    ],
)
def test_steps_land_on_the_end(schedule, pace, sizes):
    options = {"schedule": schedule, "tau": pace.tau, "t_end": pace.t_end}
    steps = [*rf.StepController(rf.Energy(), [0.0, 1.0], "particle", **options)]
    assert [step.tau for step in steps] == pytest.approx(sizes)
    assert steps[-1].time == pace.t_end


def test_endless_flows_are_refused():
    with pytest.raises(InputError, match="raise tau"):
        rf.StepController(rf.Energy(), [0.0, 1.0], tau=1e-12, t_end=1)
