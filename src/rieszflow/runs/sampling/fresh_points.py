"""Lets points that were not in a run take its steps, where its maps cannot carry them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import torch
from torch import Tensor

from rieszflow.base.errors import InputError
from rieszflow.pairsums.choice import FLOW_TOLERANCE
from rieszflow.problem.functionals.base import Functional, needs_whole_cloud
from rieszflow.problem.functionals.custom import Potential
from rieszflow.problem.functionals.internal import acts_alone, internal_terms, needs_density
from rieszflow.problem.functionals.kernel_energies import Attraction
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Target
from rieszflow.runs.force import Force
from rieszflow.runs.storage.schema import SetupFile
from rieszflow.solvers.flow.controller import Controller
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.networks.local import Local
from rieszflow.solvers.schedules import USUAL_TOLERANCE, Constant, Pace
from rieszflow.solvers.schemes.names import SCHEMES
from rieszflow.solvers.schemes.neural import NeuralScheme

_LEAST_CLOUD = 500  # A smaller one would spend its time on the overhead of the steps.
_FREE_CLOUD = 10_000  # Likewise of noisy points without pair sums, whose steps are cheap.


@dataclass(frozen=True, eq=False)
class FreshPoints:
    """Adaptive steps are sized anew, and given ones are repeated. It may need the user's code."""

    force: Force
    setup: SetupFile
    start: Start
    target: Target | None
    times: list[float]
    converged: bool

    @property
    def obstacle(self) -> str | None:
        """Why other points cannot take the steps, if so."""
        node = self.setup.config["scheme"]
        if self.setup.purpose != "flow" or (
            self.start.region and self.start.region.links_particles
        ):
            return "it follows no flow of free points"
        if self._scheme not in SCHEMES or node.get("step") or node.get("momentum"):
            return "its steps are your own"
        return None

    @property
    def interacts(self) -> bool:
        """Whether a point's way depends on the others. Noisy ones size their steps together."""
        terms = self._functional.weighted_terms()
        return not all(type(term) in (Potential, Attraction) for _, term in terms)

    @property
    def has_only_kernels(self) -> bool:
        return self._functional.is_built_of_kernels()

    @property
    def cloud_size(self) -> int:
        """Where each particle ends on an atom, a larger cloud would not have arrived by then."""
        scales, terms = self.setup.scales, self._functional.weighted_terms()
        if needs_whole_cloud(self._functional):
            return scales.n_particles
        if internal_terms(self._functional):
            return max(scales.n_particles, _FREE_CLOUD * all(acts_alone(f) for _, f in terms))
        return max(scales.n_particles, 0 if scales.can_vanish else _LEAST_CLOUD)

    def moved(self, x: Tensor, time: float, seed: int, cloud: Tensor | None = None) -> Tensor:
        """From time 0 on: as a cloud of their own, or without weight beside the `cloud`."""
        setup, count = self.setup, None if cloud is None else len(cloud)
        x = x if cloud is None else torch.cat([cloud, x])
        if needs_density(self._functional):
            raise InputError("This diffusion's samples need its maps: set keep_networks=true.")
        energy = self.force.energy(x, count, self.target, self.start.region, FLOW_TOLERANCE)
        tolerance = setup.config["schedule"].get("tolerance")
        spec = FlowSpec.of_particles(
            x, energy, tolerance or USUAL_TOLERANCE, setup.scales,
            replace(setup.pace, t_end=time), seed,
        )  # fmt: skip
        if energy.diffuses and (tolerance or self._scheme != "particle"):
            return Controller(spec).run().particles[count:]
        if self.converged and setup.config["t_end"] is None and time == self.times[-1]:
            # The run's end stands for rest, which other points may reach later.
            spec = replace(spec, pace=setup.pace, has_given_end=False)
        if cloud is None:  # A network's loss would need the energy that passengers lack.
            scheme = SCHEMES[self._scheme]()
            if isinstance(scheme, NeuralScheme):  # Only the points are wanted, and no map.
                scheme = scheme.model_copy(update={"network": Local()})
            spec = replace(spec, scheme=scheme)
        if cloud is None and not tolerance:
            spec = replace(
                spec, may_adapt="factor" in setup.config["schedule"], schedule=Constant()
            )
            largest = max(b - a for a, b in pairwise([0.0, *self.times]))
            times = frozenset(own for own in self.times if own <= time)
            spec = replace(spec, pace=Pace(largest, spec.pace.t_end), save_at=times)
        return Controller(spec).run().particles[count:]

    @property
    def _functional(self) -> Functional:
        return self.force.built()[0]

    @property
    def _scheme(self) -> str:
        return self.setup.config["scheme"].get("_target_", "").removeprefix("rieszflow.").lower()
