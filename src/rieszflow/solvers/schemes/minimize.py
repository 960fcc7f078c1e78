"""Straight to a minimiser of F, by a quasi-Newton method."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from rieszflow.base.cells import cell_order
from rieszflow.base.clouds import Field, Measure, draw_evenly
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.errors import InputError
from rieszflow.base.settings import Positive
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import needs_density
from rieszflow.problem.functionals.kernel_energies import Interaction
from rieszflow.problem.starts import Start
from rieszflow.solvers.memory import State
from rieszflow.solvers.noise.landscape import Landscape
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.equilibrium import Equilibrium
from rieszflow.solvers.task import Memory, Outcome, Task
from rieszflow.solvers.training.lbfgs import ROUNDING, Lbfgs, Pairs, Point
from rieszflow.solvers.training.preconditioner import by_stiffness

_MOST_ITERATIONS = 2000
_JUDGED_ITERATIONS = 8  # Decreases are averaged over so many, as they vary tenfold.
_OF_THE_DESCENT = 1e-6  # Where F has no natural zero, this fraction of its total fall stands for F.
# Each point starts this far from a row towards its cell's mean. On the row itself F has a kink, and
# the means lie too far inside the data.
_TOWARDS_THE_MEAN = 0.2
_PARTING = 1e-3  # In spreads: coincident particles start so far apart.
_FIRST_STEP = 0.5  # In the time in which a flow covers the spread, which is a stable Euler step.
_FAR = 1e3  # In spreads. A kernel that attracts at this distance holds a cloud together.
_TRIALS = 16  # In one iteration. Each is at most half as long as the one before.
_PAIR_NUMBERS = 2**22  # Each pair costs two copies of the particles, so a large cloud keeps fewer.
_LEFT_OF_THE_PAST = 0.05  # The autocorrelation at which draws from π count as mixed.
_HISTORY = (6, 20)  # Pairs, at least and at most.


@dataclass(frozen=True, eq=False)
class MinimizeState(State):
    pairs: Pairs = field(default_factory=list)
    gains: tuple[float, ...] = ()  # By which F fell in the latest iterations.
    descent: float = 0.0  # By which it fell in all of them.


class Minimize(Scheme):
    """argmin F(Σᵢ δ(xᵢ) / N) by L-BFGS: where a flow ends, without its path.

    For D² these are the support points of Mak and Joseph. Each step is one iteration. Unless a
    start is named, they begin at one point in each of N compact cells of the target.

    For E V + θ `Entropy()`, such as `KL`, the particles become draws from π ∝ exp(−V/θ), with the
    right mass in each mode. The summary has `log_z`, the logarithm of ∫ exp(−V/θ).

    Args:
        tolerance: It has converged when an iteration lowers D² by less than this fraction,
            on average. By default 10⁻⁴, and 10⁻² for a picture. With an entropy it is the
            correlation that the particles may keep with their past, by default 0.05.

    >>> import rieszflow as rf
    >>> x = rf.flow(torch.linspace(0, 1, 1001), Minimize(), 2).particles
    >>> sorted(round(value, 2) for value in x.flatten().tolist())
    [0.25, 0.75]
    """

    tolerance: Positive | None = None
    has_time = False
    sums_tolerance = 0.03  # Relative to the gradient, so it vanishes at the minimiser.

    def pace(self, scales: Scales) -> Pace:
        return Pace(1.0, float(_MOST_ITERATIONS))

    def own_start(self, target: Measure, count: int, generator: torch.Generator) -> Tensor:
        order, bounds = cell_order(target.points, target.weights, count)
        points, weights, cells = target.points[order], target.weights[order], bounds.diff()
        drawn = points[draw_evenly(weights, count, float(torch.rand((), generator=generator)))]
        masses = torch.segment_reduce(weights, "sum", lengths=cells)[:, None]
        means = torch.segment_reduce(points.mul_(weights[:, None]), "sum", lengths=cells) / masses
        return drawn.lerp(means.where(masses > 0, drawn), _TOWARDS_THE_MEAN)

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        far = torch.tensor([_FAR * scales.spread], dtype=torch.float64)
        only_repels = type(energy.functional) is Interaction and not energy.kernel.force(far) < 0
        if only_repels and not scales.bounded:
            raise InputError(
                "The interaction alone repels for ever, so scheme=minimize has nothing to find: "
                "give a target, a bounded domain or a potential, or follow the flow."
            )
        noise = torch.randn(particles.shape, dtype=torch.float64, generator=generator)
        return energy.folded(particles + _PARTING * scales.spread * noise * on_atoms(particles)), {}

    def for_diffusion(self, energy: Energy, start: Start, tolerance: float) -> Scheme:
        if needs_density(energy.functional) or Landscape.of(energy).pairs:
            raise InputError(
                "With an entropy, scheme=minimize takes only potentials. For other terms, let the "
                "flow come to rest: drop scheme and t_end."
            )
        return Equilibrium(tolerance=self.tolerance or _LEFT_OF_THE_PAST)

    def step(self, task: Task) -> Outcome:
        state = MinimizeState.of(task.memory)
        kind, functional = task.energy.scene.kind, task.energy.functional
        found = _descent(task, state.pairs) or (_descent(task, []) if state.pairs else None)
        outcome = Outcome(task.particles, task.memory, converged=True)
        if found:
            x, field, gain, pairs = found
            gains, descent = (*state.gains, gain)[-_JUDGED_ITERATIONS:], state.descent + gain
            size = abs(float(field.value)) if functional.has_zero else _OF_THE_DESCENT * descent
            least = (self.tolerance or kind.least_gain) * size
            converged = len(gains) == _JUDGED_ITERATIONS and sum(gains) < len(gains) * least
            memory = MinimizeState(pairs, gains, descent).memory()
            outcome = Outcome(x, memory, converged=converged, energy=field)
        if outcome.converged and functional.is_discrepancy and not task.energy.region:
            return replace(outcome, particles=kind.settled(outcome.particles), energy=None)
        return outcome


def _descent(task: Task, pairs: Pairs) -> tuple[Tensor, Field, float, Pairs] | None:
    """The first trial that lowers F, with its gain and the new pairs. None if there is none."""
    x, scales = task.particles, task.scales
    # In these units float32 holds the pairs at any scale.
    length, force = scales.spread, scales.spread / scales.time
    unit, gradient = length * force / len(x), (task.gradient / force).float()
    search = Lbfgs(
        ROUNDING * (scales.energy + abs(task.value)) / unit,
        max(_HISTORY[0], min(_HISTORY[1], _PAIR_NUMBERS // x.numel())),
        [(s.to(x.device), y.to(x.device), product) for s, y, product in pairs],
        Point(torch.zeros_like(gradient), task.value / unit, gradient),
    )
    step = _FIRST_STEP * gradient
    if task.energy.leading_kernel.is_singular:  # Close points would fling each other away.
        step /= max(1, float(gradient.norm(dim=1).max()))
    for _ in range(_TRIALS):
        if search.pairs:  # A coordinate that a wall or an atom holds has no gradient.
            step = search.newton_step(by_stiffness(search.pairs), gradient) * (gradient != 0)
        size = length * search.fraction(float(step.norm()))
        moved = task.energy.confined(x - size * step.double())
        if not (task.gradient * (moved - x)).sum() < 0:
            break
        there, move = task.energy_at(moved), ((moved - x) / length).float()
        trial = Point(move, float(there.value) / unit, (there.gradient / force).float())
        if gain := search.learn_from(trial):
            return moved, there, unit * gain, search.pairs
        task.heartbeat()
    return None
