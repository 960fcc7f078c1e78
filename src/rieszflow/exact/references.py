"""Recognises a problem whose flow is known, and measures particles against it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud, Measure
from rieszflow.core.kernels import Riesz
from rieszflow.data.starts import Start
from rieszflow.exact.curves import branching_height, line_quantiles
from rieszflow.exact.explosion import Explosion, limit_scale, next_jko_scale
from rieszflow.functionals.branching import Branching
from rieszflow.functionals.energy import Energy
from rieszflow.functionals.riesz import Discrepancy, Interaction
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.discrepancy import mmd2


class Reference(ABC):
    @abstractmethod
    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        """The errors of particles at `time`, after steps of the sizes `taus`."""

    @abstractmethod
    def support(self, time: float) -> list[np.ndarray]:
        """Lines in the first two coordinates that mark the limit curve's support."""


def reference_for(energy: Energy, start: Start, count: int) -> Reference | None:
    kernel = energy.kernel
    target = energy.scene.given_target
    functional = energy.functional
    if energy.region:
        return None  # The known flows have no walls.
    one_atom = len(start.atoms) == 1 and start.widths is None
    if type(functional) is Interaction and one_atom:
        if kernel.norm == 2 or start.dim == 1:
            return _Explosion(Explosion(start.dim, kernel.r), start.atoms[0], count)
        return _Cube(start.atoms[0]) if kernel.r == 1 else None
    if type(functional) is Discrepancy and one_atom and (start.dim, kernel.r) == (1, 1) and target:
        goal = target.measure.points
        apart = len(goal) == 1 and goal != start.atoms
        return _Line(float(start.atoms), float(goal)) if apart else None
    if type(functional) is Branching and start.noise == "uniform" and start.widths is not None:
        box = (start.atoms.tolist(), start.widths.tolist())
        return _Branches() if box == ([[-1.5, 0.0]], [0.5, 0.5]) else None
    return None


class _Explosion(Reference):
    def __init__(self, exact: Explosion, centre: Tensor, count: int) -> None:
        self.exact, self.centre, self.scales = exact, centre, [0.0]
        self.sample = Measure.uniform(exact.sample(count).float())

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
        if self.exact.dim == 1:
            return [float(self.centre) + np.array([[-radius], [radius]])]
        angles = np.linspace(0, 2 * np.pi, 120)
        return [self.centre[:2].numpy() + radius * np.stack([np.cos(angles), np.sin(angles)], 1)]


class _Cube(Reference):
    """The 1-norm with r = 1 splits into flows on lines: each coordinate is uniform on [−t, t]."""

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
    def __init__(self, start: float, goal: float) -> None:
        self.goal, self.gap = goal, goal - start

    def _quantiles(self, levels: Tensor, time: float) -> Tensor:
        return self.goal + self.gap * line_quantiles(levels, time / abs(self.gap))

    def errors(self, particles: Tensor, time: float, taus: Sequence[float]) -> dict[str, float]:
        x, exact = particles[:, 0].cpu(), self._quantiles(_levels(len(particles)), time)
        return {
            "w2_error": float((x.sort().values - exact.sort().values).square().mean().sqrt()),
            "mmd2_limit": float(mmd2(x, exact)),
            "atom_mass": float(((x - self.goal).abs() < 0.01 * abs(self.gap)).double().mean()),
        }

    def support(self, time: float) -> list[np.ndarray]:
        return [self._quantiles(torch.tensor([[0.0], [1.0]]), time).numpy()]


class _Branches(Reference):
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
