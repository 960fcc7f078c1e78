"""The neural forward scheme. `steps/forward_step.py` has its loss."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import torch
from torch import Tensor

from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.networks.local import Local
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.explicit import ExplicitState
from rieszflow.solvers.schemes.neural import NeuralScheme
from rieszflow.solvers.steps.one_sided import check_start
from rieszflow.solvers.task import Memory, Outcome, Task

if TYPE_CHECKING:
    from rieszflow.solvers.steps.neural_step import NeuralStep

# Late in a flow, the error of free particles' step is mostly detail that a deep network does not
# follow. So only this part of it counts. With none, steps grow so long that D² rises again.
_UNRESOLVED = 1 / 3


class Forward(NeuralScheme):
    """The neural forward scheme, Algorithm 2 of the paper. A step learns the v that minimises

    DᵥF(μ) + ½ E‖v(x, z)‖²,

    and moves by τ v. The one-sided derivative DᵥF sees that splitting an atom lowers F.

    Args:
        network: As in `flow`: "mlp" or its keys, "local", or your own `nn.Module` or its class.
        training: The keys of the `training` group, such as `iterations` or `optimizer`.
        step: Your subclass of `ForwardStep`, or its dotted path.
        objective: "quadratic" for the above, or the paper's "quotient" DᵥF/‖v‖, which has the same
            direction and is then rescaled.

    >>> import rieszflow as rf
    >>> result = rf.flow(None, Forward(training={"iterations": 5}), 20, t_end=0.1)
    >>> result.metrics["energy"][-1] < 0
    True
    """

    objective: Literal["quadratic", "quotient"] = "quadratic"

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        check_start(particles, energy.leading_kernel)
        return particles, {}

    def step(self, task: Task) -> Outcome:
        """If steps are adaptive or grow, the loss takes ∇F's mean over the step for ∇F."""
        free, gradient = Outcome(task.particles), task.gradient
        if task.energy.diffuses and (previous := task.second_order):  # Adams–Bashforth.
            gradient = gradient.lerp(previous.gradient.to(gradient), -task.tau / (2 * previous.tau))
        elif task.may_adapt:
            free = ExplicitState.of(task.memory).step(task)
            gradient = (task.particles - free.particles) / task.tau
        outcome = super().step(replace(task, gradient=gradient))
        error = free.error * (_UNRESOLVED if outcome.module.is_deep else 1)
        return replace(outcome, memory=free.memory | outcome.memory, error=error)

    def local_error(self, task: Task, move: Tensor, gradient: Tensor) -> float:
        """A deep network never follows the finest force, so its error is read from its moves."""
        kind = Scheme if isinstance(self.network, Local | Auto) else NeuralScheme
        return kind.local_error(self, task, move, gradient)

    def module(self, task: Task) -> "NeuralStep":
        from rieszflow.solvers.steps.forward_step import ForwardStep

        # Passed only if it is set, so that a subclass's constructor need not take it.
        options = {"objective": "quotient"} if self.objective == "quotient" else {}
        return self._built(ForwardStep, task, task.particles, task.tau, **options)
