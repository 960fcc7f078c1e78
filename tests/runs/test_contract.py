"""Each combination of choices resumes to the same bits, or is refused by name."""

import itertools

import numpy as np
import pytest
import torch

import rieszflow as rf
from rieszflow.applications.drawings.kind import PictureKind
from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.runs.observers.saver import Saver
from tests.naive import cloud

pytestmark = pytest.mark.usefixtures("no_rendering", "brief_verdict")


class Specks(rf.extend.TargetSource):
    """Images of 1 × 2 pixels, which so fit a domain in the plane."""

    def load(self, n_particles):
        return rf.extend.Target(
            rf.extend.Measure.uniform(cloud(12, 2).sigmoid()), "specks", kind=ImageKind((1, 2))
        )


class Blot(rf.extend.TargetSource):
    def load(self, n_particles):
        return rf.extend.Target(
            rf.extend.Measure.uniform(cloud(40, 2).tanh()), "blot", kind=PictureKind((2, 2))
        )


TINY = {"training": {"iterations": 1, "first_iterations": 1}, "network": {"width": 4}}
SCHEMES = {
    "backward": rf.Backward(),
    "forward": rf.Forward(),
    "deep": rf.Backward(**TINY),
    "particle": rf.Particle(),
    "minimize": rf.Minimize(),
    "select": rf.Select(annealing=2),
    "generative": rf.Generative(**TINY),
}
TARGETS = {
    "none": None,
    "table": rf.measures.Samples(points=cloud(40, 2)),
    "conditional": rf.measures.Samples(points=cloud(40, 2), given=cloud(40, 1, 1)),
    "picture": Blot(),
    "images": Specks(),
    "atoms": rf.measures.Atoms(points=[[0, 1], [1, 0]]),
}
DOMAINS = {
    "none": None,
    "box": rf.Box(low=-0.5, high=0.8),
    "sphere": rf.Sphere(),
    "mesh": rf.Mesh(vertices=[[0, 0], [1, 0], [0, 1]], faces=[[0, 1, 2]]),
    "curve": rf.Curve(),
}


def refusal(scheme, target, domain):
    """What the error must say, or None where the flow must run."""
    has_data = target != "none" or domain == "mesh"
    reasons = {
        "takes no domain": scheme == "select" and domain != "none",
        "needs scheme=generative": target == "conditional" and scheme != "generative",
        "needs scheme=minimize or": domain == "curve" and scheme not in ("particle", "minimize"),
        "draws a target": domain == "curve" and not has_data,
        "draws one picture": domain == "curve" and target == "images",
        "give it a target": scheme == "generative" and not has_data,
        "at least 10 rows": scheme == "generative" and target == "atoms",
        "picks rows of a target": scheme == "select" and not has_data,
        "a row for each": scheme == "select" and target == "atoms",
        "repels for ever": scheme == "minimize" and not has_data and domain == "none",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


@pytest.mark.parametrize(
    ("scheme", "target", "domain"),
    [
        (scheme, target, domain)
        for scheme, target, domain in itertools.product(SCHEMES, TARGETS, DOMAINS)
        # To a flow in a domain, a picture is a table.
        if target != "picture" or domain in ("none", "curve")
    ],
)
def test_the_combination(scheme, target, domain, tmp_path):
    step = 0.125 if SCHEMES[scheme].has_time else 1

    def run(steps, **more):
        timed = {"tau": step} if SCHEMES[scheme].has_time else {}
        options = {"domain": DOMAINS[domain], "schedule": rf.Constant(), "t_end": steps * step}
        options["keep_networks"] = False
        return rf.flow(TARGETS[target], SCHEMES[scheme], 10, **options, **timed, **more)

    if reason := refusal(scheme, target, domain):
        with pytest.raises(rf.InputError, match=reason):
            run(1)
        return
    run(1, output_dir=tmp_path)
    whole, resumed = run(2), rf.resume(tmp_path, 2 * step)
    assert whole.particles.isfinite().all() and torch.equal(whole.particles, resumed.particles)
    np.testing.assert_equal(whole.metrics, resumed.metrics)


KERNELS = {
    "riesz": rf.Riesz(1.5),
    "riesz_l1": rf.RieszL1(),
    "gaussian": rf.kernels.Gaussian(),
    "laplace": rf.kernels.Laplace(),
    "matern": rf.kernels.Matern(),
    "inverse_multiquadric": rf.kernels.InverseMultiquadric(),
    "log": rf.kernels.Log(),
    "inverse_power": rf.kernels.InversePower(),
    "radial": rf.kernels.Radial(torch.special.erfc),
}
FUNCTIONALS = {
    "mmd": rf.Discrepancy(),
    "sinkhorn": rf.Sinkhorn(blur=0.5),
    "interaction": rf.Interaction(),
}


def kernels_refusals(scheme, kernel, functional, is_adaptive):
    """Each of which is a right answer."""
    is_riesz, has_target = kernel.startswith("riesz"), functional != "interaction"
    reasons = {
        "infinite": kernel in ("log", "inverse_power") and has_target,
        "sinkhorn needs kernel=riesz": functional == "sinkhorn" and kernel != "riesz",
        f"scheme={scheme} needs": scheme in ("select", "generative") and not is_riesz,
        "functional=mmd": scheme == "select" and functional != "mmd",
        "give it a target": scheme == "generative" and not has_target,
        "repels for ever": scheme == "minimize" and not has_target,
        "schedule=adaptive is for": is_adaptive and scheme in ("minimize", "select", "generative"),
    }
    return [reason for reason, holds in reasons.items() if holds]


@pytest.mark.parametrize("functional", FUNCTIONALS)
@pytest.mark.parametrize(
    ("kernel", "is_adaptive"),
    # The step control knows of a kernel only its order at 0.
    [*((k, False) for k in KERNELS), *((k, True) for k in ("riesz", "laplace", "gaussian", "log"))],
)
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "deep"])
def test_kernels_functionals_and_schedules(
    scheme, kernel, functional, is_adaptive, tmp_path, monkeypatch
):
    monkeypatch.setattr("rieszflow.runs.run.write_outputs", lambda *arguments: None)
    target = None if functional == "interaction" else TARGETS["table"]
    options = {"kernel": KERNELS[kernel], "functional": FUNCTIONALS[functional]}
    options |= {"schedule": rf.Adaptive(tolerance=0.5) if is_adaptive else rf.Constant()}
    options |= {"keep_networks": False}
    times = {"tau": 0.004, "t_end": 0.012} if SCHEMES[scheme].has_time else {"t_end": 2}

    def run(**more):
        return rf.flow(target, SCHEMES[scheme], init=cloud(8, 2, 3), **options, **times, **more)

    def stop(self, state, outcome, save=Saver.step_ended):
        save(self, state, outcome)
        raise KeyboardInterrupt

    if reasons := kernels_refusals(scheme, kernel, functional, is_adaptive):
        with pytest.raises(rf.InputError, match="|".join(reasons)):
            run()
        return
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Saver, "step_ended", stop)
        run(output_dir=tmp_path)
    whole, resumed = run(), rf.resume(tmp_path, kernel=KERNELS[kernel])
    assert whole.summary["steps"] > 1
    assert whole.particles.isfinite().all() and torch.equal(whole.particles, resumed.particles)
    np.testing.assert_equal(whole.metrics, resumed.metrics)
