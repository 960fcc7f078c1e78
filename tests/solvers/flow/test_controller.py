"""`rf.StepController` as a loop of the user's own."""

import pytest
import torch

import rieszflow as rf
from tests.naive import cloud

X, Y = cloud(20, 2), cloud(40, 2, 1) + 1
pytestmark = pytest.mark.usefixtures("brief_verdict")


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("backward", {"tau": 0.2, "t_end": 1, "schedule": rf.Constant()}),
        ("backward", {"t_end": 1, "schedule": rf.Adaptive(tolerance=0.03)}),
        ("forward", {"t_end": 1, "seed": 3}),
        ("particle", {}),
        ("minimize", {}),
    ],
)
def test_the_loop_is_that_of_a_flow(scheme, options):
    states = [*rf.StepController(energy := rf.Energy(target=Y), X, scheme, **options)]
    result = rf.flow(Y, scheme, init=X, **options)
    for name in ("step", "time", "tau", "energy"):
        assert [getattr(state, name) for state in states] == result.metrics[name][1:]
    assert torch.equal(states[-1].particles, result.particles)
    assert states[1].energy == pytest.approx(energy(states[1].particles).item(), abs=1e-6)
    kind = {"backward": rf.BackwardStep, "forward": rf.ForwardStep}.get(scheme, type(None))
    assert isinstance(states[0].module, kind)


def test_a_loop_may_be_left_and_taken_up_again():
    def controller():
        return rf.StepController(rf.Energy(), torch.zeros(30, 2), tau=0.1, t_end=0.4)

    parted = controller()
    assert next(state for state in parted if state.step == 2).time == 0.2
    with torch.inference_mode():
        third, last = parted
    assert third.step == 3 and torch.equal(last.particles, [*controller()][-1].particles)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((Y, X), {}, "give rf.Energy"),
        ((rf.Energy(), X, "implicit"), {}, "choose backward"),
        ((rf.Energy(target=Y), X, rf.Generative()), {}, "use rf.flow"),
        ((rf.Energy(), X), {"tau": -1}, "tau=-1"),
        ((rf.Energy(), X), {"schedule": "constant"}, "schedule"),
        ((rf.Energy(), X), {"trainer": {"devices": 2}}, "one device"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.StepController(*arguments, **options)
