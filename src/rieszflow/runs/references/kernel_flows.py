"""The flows of a kernel's energies that are known."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Measure
from rieszflow.base.kernels import Riesz
from rieszflow.base.radial import Log
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.discrepancy import mmd2
from rieszflow.problem.exact.curves import branching_height
from rieszflow.problem.exact.explosion import Explosion, limit_scale, next_jko_scale
from rieszflow.problem.exact.line import LineFlow
from rieszflow.problem.functionals.branching import Branching
from rieszflow.problem.functionals.kernel_energies import Barycenter, Discrepancy, Interaction
from rieszflow.runs.references.base import Reference, sphere_lines
from rieszflow.solvers.flow.spec import FlowSpec

_MOST_QUANTILES = 4000  # That stand for a larger cloud. Each passes many of the target's points.


def kernel_reference(spec: FlowSpec) -> Reference | None:
    start, kernel, functional = spec.start, spec.energy.kernel, spec.energy.functional
    one_atom = len(start.atoms) == 1 and start.widths is None
    r = kernel.r if isinstance(kernel, Riesz) else 0.0 if type(kernel) is Log else None
    if type(functional) is Interaction and one_atom and r is not None:
        if kernel.norm == 2 or start.dim == 1:
            return _Explosion(Explosion(start.dim, r), spec)
        return _Cube(start.atoms[0]) if r == 1 else None
    is_mmd = type(functional) in (Discrepancy, Barycenter)
    if is_mmd and (start.dim, r) == (1, 1) and spec.target:
        x, target = spec.first_particles(), spec.target.measure
        are_two_atoms = one_atom and len(target.points) == 1 and target.points != start.atoms
        return (_AtomToAtom if are_two_atoms else _Line)(x, target)
    if type(functional) is Branching and start.noise == "uniform" and start.widths is not None:
        box = (start.atoms.tolist(), start.widths.tolist())
        return _Branches() if box == ([[-1.5, 0.0]], [0.5, 0.5]) else None
    return None


class _Explosion(Reference):
    headline = "radial_error_limit"

    def __init__(self, exact: Explosion, spec: FlowSpec) -> None:
        self.exact, self.centre, self.scales = exact, spec.start.atoms[0], [0.0]
        self.sample = Measure.uniform(exact.sample(spec.scales.n_particles).float())

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        names = ("radial_error", "radial_error_limit", "mmd2_jko", "mmd2_limit")
        if not taus:
            return dict.fromkeys(names, 0.0)
        for tau in taus[len(self.scales) - 1 :]:
            self.scales.append(next_jko_scale(self.scales[-1], tau, self.exact.r))
        x = particles - self.centre.to(particles.device)
        jko = self.scales[len(taus)]
        limit = limit_scale(time, self.exact.r)
        to_jko = self._errors(x, jko)
        to_limit = to_jko if self.exact.r == 1 else self._errors(x, limit)
        return dict(zip(names, (to_jko[0], to_limit[0], to_jko[1], to_limit[1]), strict=True))

    def _errors(self, x: Tensor, scale: float) -> tuple[float, float]:
        # D² is the paper's, with r = 1; it is homogeneous, so one sample serves every scale.
        count, dim = x.shape
        sums = choose_sums("auto", Riesz(1), n=count, m=count, dim=dim, device=x.device.type)
        unscaled = sums.discrepancy(Cloud.uniform((x / scale).float()), self.sample)
        return self.exact.radial_error(x.cpu(), scale), scale * float(unscaled.value)

    def support(self, time: float) -> list[np.ndarray]:
        radius = self.exact.radius * limit_scale(time, self.exact.r)
        return sphere_lines(self.centre, radius)


class _Cube(Reference):
    """The 1-norm with r = 1 splits into flows on lines: each coordinate is uniform on [−t, t]."""

    headline = "marginal_error"

    def __init__(self, centre: Tensor) -> None:
        self.centre = centre

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        exact = time * (2 * _levels(len(particles))[:, None] - 1)
        gap = ((particles.cpu() - self.centre).sort(0).values - exact).square().mean().sqrt()
        return {"marginal_error": float(gap * 3**0.5 / time) if time else 0.0}

    def support(self, time: float) -> list[np.ndarray]:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
        return [self.centre[:2].numpy() + time * corners]


class _Line(Reference):
    def __init__(self, start: Tensor, target: Measure) -> None:
        self.order = (_levels(min(len(start), _MOST_QUANTILES)) * len(start)).long()
        self.flow = LineFlow(start.msort()[self.order], target.points, target.weights)

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        gaps = particles.cpu().msort()[self.order] - self.points(time)
        return {"w2_error": float(gaps.square().mean().sqrt())}

    def support(self, time: float) -> list[np.ndarray]:
        return [self.points(time)[[0, -1]].numpy()]

    def points(self, time: float) -> Tensor:
        return self.flow.at(time)[:, None]


class _AtomToAtom(_Line):
    """The paper's own example on the line."""

    headline = "w2_error"

    def __init__(self, start: Tensor, target: Measure) -> None:
        super().__init__(start, target)
        self.goal, self.gap = float(target.points), abs(float(target.points - start[0]))

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        x = particles.cpu()
        return super().errors(x, time, taus) | {
            "mmd2_limit": float(mmd2(x, self.points(time))),
            "atom_mass": float(((x - self.goal).abs() < 0.01 * self.gap).double().mean()),
        }


class _Branches(Reference):
    headline = "branch_error"

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        x, y = particles.cpu().T
        excess = y.abs() - branching_height(x) - max(0, 0.5 - time)
        error = (excess.clamp_min(0) if time < 0.5 else excess.abs()).mean()
        # Past t = 2 no mass arrives any more, and the parabola no longer holds.
        return {
            "branch_error": float(error) if time <= 2 + 1e-9 else float("nan"),
            "upper_share": float((y > 0).double().mean()),
        }

    def support(self, time: float) -> list[np.ndarray]:
        x = np.linspace(time - 2, time - 1, 60)
        height = branching_height(x).numpy() + max(0, 0.5 - time)
        return [np.stack([x, side * height], 1) for side in (1, -1)] if time <= 2 + 1e-9 else []


def _levels(count: int) -> Tensor:
    return (torch.arange(count, dtype=torch.float64) + 0.5) / count
