"""The problem of a `StepController` that a user makes from an energy and points."""

from typing import Any

from rieszflow.core.arrays import as_points
from rieszflow.core.clouds import Measure
from rieszflow.core.errors import InputError
from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Constant, Growing, Schedule
from rieszflow.core.settings import Natural, Positive, Settings
from rieszflow.core.trainer import TrainerSettings, check_one_device, trainer_keys
from rieszflow.data.starts import Start
from rieszflow.engine.convergence import with_default_end
from rieszflow.engine.problem import Problem
from rieszflow.functionals.energy import Energy
from rieszflow.schemes.base import Scheme, check_energy


class PlainFlow(Settings):
    scheme: Scheme
    schedule: Schedule | None
    tau: Positive | None
    t_end: Positive | None
    seed: Natural

    def problem(self, energy: Energy, x: Any, trainer: Any) -> Problem:
        check_energy(energy)
        scheme, x = self.scheme, as_points(x, "x").detach().double()
        if scheme.purpose not in ("flow", "points"):
            raise InputError(f"{type(scheme).__name__} moves no given particles: use rf.flow.")
        energy = energy.suited_to(x, scheme.sums_tolerance, scheme.bears_noise)
        target, start = energy.scene.given_target, Measure.uniform(x.cpu().clone())
        scales = Scales.of(start.points, target.measure if target else None, energy.kernel)
        keys = {"accelerator": "gpu" if x.is_cuda else "cpu"} | trainer_keys(trainer)
        check_one_device(hardware := TrainerSettings(**keys))
        problem = Problem.of(
            scheme, self.schedule or (Growing() if target else Constant()), energy,
            Start(start.points, start.weights), scales, scheme.pace(scales),
            self.tau, self.t_end, self.seed, hardware,
        )  # fmt: skip
        return with_default_end(problem)
