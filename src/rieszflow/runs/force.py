"""The force that a run's particles exert anywhere."""

import pickle
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from rieszflow.applications.samplers.base import TrainedRun
from rieszflow.base.clouds import Cloud
from rieszflow.base.errors import InputError
from rieszflow.base.imports import trusting
from rieszflow.base.neighbours import nearest
from rieszflow.pairsums.choice import flow_sums
from rieszflow.pairsums.fast.sums import DEFAULT_TOLERANCE
from rieszflow.problem.functionals.base import Scene
from rieszflow.problem.functionals.energy import Energy
from rieszflow.runs.config_objects import built
from rieszflow.runs.plain_config import described

_ROUNDING = 1e-12  # In spreads. A point so near a particle is that particle, and gets no push.
_LEAST_PROBES = 2000  # At one time. They are summed with each other too, which is in vain.


@dataclass(frozen=True, eq=False)
class Force:
    """The functional and the kernel are objects, or config nodes that are built when needed."""

    functional: Any
    kernel: Any
    spread: float
    trust: bool = True

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled even if its potential is a lambda, which is then left out."""
        try:
            pickle.dumps((self.functional, self.kernel))
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | described({"functional": self.functional, "kernel": self.kernel})
        return vars(self)

    def at(self, x: Tensor, particles: Tensor, time: float, run: TrainedRun) -> Tensor:
        """The points x join the cloud without a weight, so they feel its force and exert none."""
        if (region := run.start.region) and region.links_particles:
            raise InputError("A curve's springs act only on its own points: it has no velocity.")
        with trusting(self.trust):
            functional, kernel = built(self.functional, "functional"), built(self.kernel, "kernel")
        closest = particles[nearest(x, particles, 1)[:, 0]]
        x = closest.where((x - closest).norm(dim=1, keepdim=True) < _ROUNDING * self.spread, x)
        count, size = len(particles), max(len(particles), _LEAST_PROBES)
        sums = flow_sums(
            "auto", kernel.fitted(self.spread),
            n=count + min(size, len(x)), m=len(run.target.measure.points) if run.target else 0,
            dim=x.shape[1], tolerance=DEFAULT_TOLERANCE, may_slice=False,
        )  # fmt: skip
        scene, forces = Scene(sums, run.target, spread=self.spread, time=time), []
        for probes in x.split(size):
            weights = (torch.arange(count + len(probes)) < count).double() / count
            energy = Energy.of(functional, replace(scene, warm={}), region)
            field = energy.local_field(Cloud(torch.cat([particles, probes]), weights))
            forces.append(-field.gradient[count:])
        return torch.cat(forces)
