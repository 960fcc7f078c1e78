"""The interface of a scheme."""

from abc import abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, rms
from rieszflow.base.errors import InputError
from rieszflow.base.settings import Settings, notices
from rieszflow.pairsums.choice import FLOW_TOLERANCE
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.starts import Start
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.task import Memory, Outcome, Task
from rieszflow.solvers.trainer_settings import TrainerSettings

_STABLE_STEP = 0.45  # Euler steps oscillate from about 1 on, and on a line from ½.


class Scheme(Settings):
    """A choice in the `scheme` group: a map from μₖ to μₖ₊₁. Its fields are its arguments.

    >>> import rieszflow as rf
    >>> class Euler(Scheme):
    ...     def step(self, task: Task) -> Outcome:
    ...         return Outcome(task.particles - task.tau * task.gradient)
    >>> rf.flow([5.0], Euler(), init=[0.0], tau=1, t_end=2, schedule=rf.Constant()).particles.item()
    2.0
    """

    # Without time, steps are iterations: τ is 1, and `t_end` is the most that may be taken.
    has_time: ClassVar[bool] = True
    # Whether it moves the points that it is given, and does not make its own from the target.
    moves_points: ClassVar[bool] = True
    # For `sums.method=auto`: the relative error that fast sums may have.
    sums_tolerance: ClassVar[float] = FLOW_TOLERANCE
    # The most of the tolerance that one adaptive step's `local_error` may take.
    error_share: ClassVar[float] = 1.0

    @property
    def follows_flow(self) -> bool:
        """Whether its particles stand for the gradient flow at each step's time."""
        return self.has_time and self.moves_points

    @property
    def sizes_its_steps(self) -> bool:
        """Whether its `pace` gives the default steps. If not, they are sized by their error."""
        return type(self).pace is not Scheme.pace

    @property
    def judges_rest(self) -> bool:
        """Whether only its outcomes say that a flow has converged, and not the particles' pace."""
        return False

    @abstractmethod
    def step(self, task: Task) -> Outcome:
        """One step of size `task.tau`. Every rank must return the same particles."""

    def local_error(self, task: Task, move: Tensor, gradient: Tensor) -> float:
        """The W₂ error of a first-order step that made this move and ended at this gradient.

        This suits an explicit scheme: it is Euler's distance from the trapezoid rule.
        """
        return task.tau / 2 * rms(unless_held(task, gradient - task.gradient, gradient))

    def pace(self, scales: Scales) -> Pace:
        """Step sizes for the schedules that take no error estimate, and the default duration."""
        return scales.pace(self.largest_step(scales))

    def largest_step(self, scales: Scales) -> float:
        """Up to which steps grow, in units of `scales.time`. This suits an explicit scheme."""
        return _STABLE_STEP

    def own_start(self, target: Measure, count: int, generator: torch.Generator) -> Tensor | None:
        """The scheme's default particles, if no start is named and F is a distance to `target`."""
        return None

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        """Refuse or adapt the starting particles, and give the first step its memory."""
        return particles, {}

    def for_diffusion(self, energy: Energy, start: Start, tolerance: float) -> "Scheme":
        """The scheme that takes the steps if F has an internal energy. It may be this one.

        Its memory holds the "log_density" at some particles, from which that energy follows.
        """
        raise InputError(
            f"{type(self).__name__} cannot follow an internal energy: use scheme=backward, or for "
            "the entropy also forward, particle or minimize."
        )

    def accepted(self, task: Task, outcome: Outcome) -> Outcome:
        """Completes a step that will not be taken back. If this raises, the flow ends before it."""
        return outcome

    def path_error(self, memory: Memory) -> float | None:
        """In a diffusion, its own estimate of the largest distance from the flow so far."""
        return None

    def doubts(self, memory: Memory) -> list[str]:
        """Why a flow that has `converged` is not at rest, if so."""
        return []

    def check_trainer(self, trainer: TrainerSettings) -> None:
        if unused := ", ".join(trainer.lightning_options):
            notices.warning(f"{type(self).__name__} trains no network, so it ignores {unused}.")

    def check_adaptive(self) -> None:
        """Raise if smaller steps would not bring the scheme closer to the gradient flow."""
        if not self.follows_flow:
            raise InputError("schedule=adaptive is for scheme=backward, forward or particle.")

    def check_ranks(self) -> None:
        """Raise if the scheme cannot divide a step among several ranks."""

    def warm_up(self) -> None:
        """Import what steps need, once the settings have passed and before the clock starts."""

    def network_bytes(self, scales: Scales) -> int:
        """The size of the network that each step leaves."""
        return 0


def unless_held(task: Task, errors: Tensor, gradient: Tensor) -> Tensor:
    """A particle that ends its step on an atom which holds it is exactly where it belongs."""
    return errors * gradient.any(1, keepdim=True) if task.energy.landing(errors) else errors
