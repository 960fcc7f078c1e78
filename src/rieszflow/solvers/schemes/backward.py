"""The neural backward (JKO) scheme. `steps/backward_step.py` has its loss."""

from dataclasses import replace
from typing import TYPE_CHECKING

from torch import Tensor

from rieszflow.problem.functionals.base import Linear, WeightedSum
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.neural import NeuralScheme
from rieszflow.solvers.task import Outcome, Task

if TYPE_CHECKING:
    from rieszflow.solvers.steps.neural_step import NeuralStep


class Backward(NeuralScheme):
    """The neural backward (JKO) scheme, the paper's Algorithm 1. A step learns the T to minimise

    E‖x − T(x, z)‖² / 2τ + F(T♯(μ ⊗ N(0, I))).

    As it is implicit, it is stable at any step size.

    Args:
        network: As in `flow`: "mlp" or its keys, "local", or your own `nn.Module` or its class.
        training: The keys of the `training` group, such as `iterations` or `optimizer`.
        step: Your subclass of `BackwardStep`, or its dotted path.

    >>> import rieszflow as rf
    >>> scheme = Backward(network={"width": 16}, training={"iterations": 5})
    >>> tuple(rf.flow(None, scheme, 20, t_end=0.1).sample(50).shape)
    (50, 2)
    """

    def largest_step(self, scales: Scales) -> float:
        return scales.settling

    def step(self, task: Task) -> Outcome:
        functional = task.energy.functional
        if functional.depends_on_time() or not functional.is_gradient():
            task = replace(task, energy=_at_the_end(task))
            value, gradient = task.energy_at(task.particles)
            task = replace(task, value=float(value), gradient=gradient)
        return super().step(task)

    def module(self, task: Task) -> "NeuralStep":
        from rieszflow.solvers.steps.backward_step import BackwardStep

        return self._built(BackwardStep, task, *second_order_start(task))


def _at_the_end(task: Task) -> Energy:
    """F at the step's end. A drift has no energy, so it is a constant force on each particle.

    That is its value at the predicted end of the step, which keeps BDF2's second order.
    """
    energy, x = task.energy.at_time(task.time + task.tau), task.particles
    terms = energy.functional.weighted_terms()
    if not (drifts := [term for term in terms if not term[1].is_gradient()]):
        return energy
    velocity = task.second_order.velocity.to(x) if task.second_order else 0
    ahead = energy.confined(x + task.tau * velocity)
    gradient = energy.replaced(functional=WeightedSum.of(drifts)).batch_field(ahead).gradient
    rest = WeightedSum.of([term for term in terms if term[1].is_gradient()])
    return energy.replaced(functional=rest + Linear(gradient=gradient, origin=x))


def second_order_start(task: Task) -> tuple[Tensor, float]:
    """BDF2 is the JKO step from x + c·u with τ − c in place of τ.

    u is the previous step's velocity, c = τω/(1 + 2ω), and ω the ratio of the two steps. A particle
    for which u no longer leads downhill, as when it has landed on an atom, starts at x.
    """
    if (previous := task.second_order) is None:
        return task.particles, task.tau
    ratio, velocity = task.tau / previous.tau, previous.velocity.to(task.particles)
    lead = task.tau * ratio / (1 + 2 * ratio)
    if not task.energy.diffuses:  # There `gradient` is only a part of the force, and nothing lands.
        velocity = velocity * ((task.gradient * velocity).sum(1, keepdim=True) < 0)
    return task.particles + lead * velocity, task.tau - lead
