import pytest

from rieszflow import Constant, Growing, InputError, Piecewise
from rieszflow.solvers.schedules import Pace, plan_steps


@pytest.mark.parametrize(
    ("schedule", "pace", "sizes"),
    [
        (Constant(), Pace(0.05, 0.6), [0.05] * 12),
        (Constant(), Pace(0.4, 1.0), [0.4, 0.4, 0.2]),
        (Constant(), Pace(5.0, 1.0), [1.0]),
        (Growing(factor=2, largest=3), Pace(1, 10), [1, 2, 3, 3, 1]),
        (Growing(), Pace(4, 8, growth=2, largest=1), [4, 4]),
        (Piecewise(changes=[(3, 2), (1, 1)]), Pace(0.5, 6), [0.5, 0.5, 1, 1, 2, 1]),
    ],
)
def test_steps_land_on_the_end(schedule, pace, sizes):
    steps = plan_steps(schedule, pace)
    assert [step.tau for step in steps] == pytest.approx(sizes)
    assert steps[-1].end == pace.t_end
    assert plan_steps(schedule, pace, 1, steps[0].end) == steps[1:]


def test_endless_flows_are_refused():
    with pytest.raises(InputError, match="raise tau"):
        plan_steps(Constant(), Pace(1e-12, 1))
