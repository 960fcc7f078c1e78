"""Checks the arguments of a `StepController` that a user makes, and derives its defaults."""

from typing import Any

from rieszflow.base.arrays import as_points
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError
from rieszflow.base.settings import Natural, Positive, Settings
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.starts import Start
from rieszflow.solvers.flow.convergence import with_default_end
from rieszflow.solvers.flow.spec import FlowSpec, default_schedule
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Schedule, Times
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import check_energy
from rieszflow.solvers.trainer_settings import TrainerSettings, check_one_device, trainer_keys


class ControllerArguments(Settings):
    scheme: Scheme
    schedule: Schedule | None
    tau: Positive | None
    t_end: Positive | None
    save_at: Times
    seed: Natural

    def resolve(self, energy: Energy, x: Any, trainer: Any) -> FlowSpec:
        check_energy(energy)
        scheme, x = self.scheme, as_points(x, "x").detach().double()
        if scheme.purpose not in ("flow", "points"):
            raise InputError(f"{type(scheme).__name__} moves no given particles: use rf.flow.")
        energy = energy.suited_to(x, scheme.sums_tolerance, scheme.bears_noise)
        target, start = energy.scene.given_target, Measure.uniform(x.cpu().clone())
        scales = Scales.of(start.points, target.measure if target else None, energy.leading_kernel)
        keys = {"accelerator": "gpu" if x.is_cuda else "cpu"} | trainer_keys(trainer)
        check_one_device(hardware := TrainerSettings(**keys))
        schedule = self.schedule or default_schedule(energy.functional, bool(target), self.tau)
        spec = FlowSpec.of(
            scheme, schedule, energy,
            Start(start.points, start.weights), scales, scheme.pace(scales),
            self.tau, self.t_end, self.seed, hardware, self.save_at,
        )  # fmt: skip
        return with_default_end(spec)
