"""Chains a scheme's steps, and tells observers when one has ended."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.clouds import Field
from rieszflow.base.coincidence import kept_together
from rieszflow.base.errors import DivergenceError
from rieszflow.base.streams import stream
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.flow.convergence import Gain
from rieszflow.solvers.flow.plain_flow import PlainFlow
from rieszflow.solvers.flow.spec import Problem, Stage
from rieszflow.solvers.flow.step_control import StepControl
from rieszflow.solvers.schedules import Schedule, Step, plan_steps
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.names import named_scheme
from rieszflow.solvers.task import Memory, Outcome, Task, force_seed, keeps_atoms

_MOST_ATTEMPTS = 30  # At one step, whose size has then fallen by many powers of ten.

Status = Literal["finished", "failed", "interrupted"]


@dataclass(frozen=True, eq=False)
class FlowState:
    """All that changes in a flow. Random streams follow from the seed and the step."""

    particles: Tensor
    memory: Memory = field(default_factory=dict)
    step: int = 0
    time: float = 0.0
    tau: float = 0.0
    energy: float = math.nan
    first_energy: float = math.nan
    iterations: int = 0
    seconds: float = 0.0
    last_decrease: tuple[float, float] = (math.inf, 0.0)
    converged: bool = False
    rounds: int = 0  # Of the stages, which are all done before the first step.
    first_step: int = 0  # Not 0 only in a run of format 3, which counted its rounds as steps.
    control: StepControl = field(default_factory=StepControl)
    warm: dict[str, Tensor] = field(default_factory=dict)  # The scene's, at these particles.


class Observer:
    """Hears of a flow's progress. Observers do not change it."""

    def flow_began(self, state: FlowState, steps: Sequence[Step]) -> None:
        """`steps` lie ahead of `state`. Under `Adaptive` they are only a forecast."""

    def iteration_ended(self) -> None:
        """Called often. An exception raised here stops the flow at its last whole step."""

    def round_ended(self, state: FlowState, stage: Stage, number: int, outcome: Outcome) -> None:
        """The round has replaced the flow's start by `state`."""

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        """The outcome's `energy` is that of the state's particles."""

    def flow_ended(self, state: FlowState) -> None:
        """Called with the last good state, however the flow ended."""


class StepResult(NamedTuple):
    """What a `for` loop gets after each step. `module` is None where no network was trained."""

    step: int
    time: float
    tau: float
    particles: Tensor
    energy: float
    module: Any


class StepController:
    """Chains the steps of a scheme: each starts from the particles that the last one resampled.

    A `for` loop over it takes one step at a time. It gets the `step`'s number, its `time` and
    `tau`, the new `particles`, their `energy`, and the trained `module`. `flow` runs the same loop.

    Args:
        energy: F.
        x: The starting particles, shape (N, d). The flow runs on their device.
        scheme: "backward", "forward", "particle", or a scheme such as `Backward(step=Mine)`.
        tau: The size of the first step. As in `flow`, None follows from the data.
        t_end: The time at which the flow ends. By default it ends once it has converged.
        schedule: By default steps grow, unless there is no target.
        seed: The same seed gives the same bits on the same machine and threads.
        trainer: As in `flow`.

    >>> import rieszflow as rf
    >>> for state in StepController(rf.Energy(target=[5.0]), [0.0], tau=1, t_end=1.5):
    ...     print(state.step, state.time, round(state.particles.item(), 2))
    1 1.0 1.0
    2 1.5 1.5
    """

    state: FlowState

    def __init__(
        self,
        energy: Energy,
        x: Tensor | ArrayLike,
        scheme: str | Scheme = "backward",
        *,
        tau: float | None = None,
        t_end: float | None = None,
        schedule: Schedule | None = None,
        seed: int = 0,
        trainer: Mapping[str, Any] | Callable[..., Any] | None = None,
    ) -> None:
        given = PlainFlow(
            scheme=named_scheme(scheme), tau=tau, t_end=t_end, schedule=schedule, seed=seed
        )
        self._set_up(given.problem(energy, x, trainer), None)

    @classmethod
    def of(cls, problem: Problem, state: FlowState | None = None) -> Self:
        """For a run, which may go on from a stored state. Every rank has one, and they agree."""
        controller = cls.__new__(cls)
        controller._set_up(problem, state)  # noqa: SLF001
        return controller

    def __iter__(self) -> Iterator[StepResult]:
        outcomes = self._outcomes(())
        while True:
            with torch.inference_mode(False), plain_arithmetic():  # Not for the loop's own body.
                if (outcome := next(outcomes, None)) is None:
                    return
            now = self.state
            yield StepResult(now.step, now.time, now.tau, now.particles, now.energy, outcome.module)

    def run(self, observers: Sequence[Observer] = ()) -> FlowState:
        """Takes all steps, and tells the observers."""
        begun = []
        try:
            self.problem.scheme.warm_up()
            for observer in observers:
                observer.flow_began(self.state, self.steps)
                begun.append(observer)
            for _ in self._outcomes(observers):
                pass
        finally:
            for observer in reversed(begun):
                observer.flow_ended(self.state)
        return self.state

    def _set_up(self, problem: Problem, state: FlowState | None) -> None:
        self.problem = problem
        if state is None:
            generator = stream(problem.seed, "begin")
            begun = problem.scheme.begin(
                problem.first_particles(), problem.energy, problem.scales, generator
            )
            state = FlowState(*begun)
        self.steps = plan_steps(
            problem.schedule, problem.pace, state.step, state.time, state.first_step
        )
        if state.converged and problem.ends_by_itself:
            self.steps = []
        state = replace(state, particles=state.particles.to(problem.hardware.device))
        self._begin_at(state)
        trainings = state.rounds + state.step - state.first_step + state.control.rejected
        self.fits = Fits(state.iterations, trainings)

    def _outcomes(self, observers: Sequence[Observer]) -> Iterator[Outcome]:
        def heartbeat() -> None:
            for observer in observers:
                observer.iteration_ended()

        problem, origin = self.problem, time.perf_counter() - self.state.seconds
        for stage, number in problem.rounds[self.state.rounds :]:
            outcome = stage.train(self._task(Step(number, 0.0, 0.0), heartbeat))
            self._begin_at(replace(self._after(outcome, origin), rounds=self.state.rounds + 1))
            for observer in observers:
                observer.round_ended(self.state, stage, number, outcome)
        while not self._has_ended():
            outcome = self._advance(self._planned_step(), heartbeat, origin)
            for observer in observers:
                observer.step_ended(self.state, outcome)
            self.state = replace(self.state, seconds=time.perf_counter() - origin)
            yield outcome

    def _planned_step(self) -> Step | None:
        """None where the errors decide."""
        return (
            None
            if self.problem.adaptive
            else self.steps[self.state.step + 1 - self.steps[0].number]
        )

    def _has_ended(self) -> bool:
        has_converged = self.state.converged and self.problem.ends_by_itself
        return has_converged or self.state.time >= self.problem.pace.t_end or self.fits.should_stop

    def _begin_at(self, state: FlowState) -> None:
        (warm := self.problem.energy.scene.warm).clear()
        warm.update(state.warm)
        self.field = self._evaluate(state.particles, state.step)
        state = replace(state, warm=dict(warm))
        if state.step == state.first_step:
            value = float(self.field.value)
            state = replace(state, energy=value, first_energy=value, last_decrease=(value, 0.0))
        self.state = state

    def _task(self, step: Step, heartbeat: Callable[[], None]) -> Task:
        heartbeat()
        problem, state = self.problem, self.state
        problem.energy.scene.warm.update(state.warm)
        return Task(
            particles=state.particles,
            gradient=self.field.gradient,
            memory=state.memory,
            number=step.number,
            time=state.time,
            tau=step.tau,
            energy=problem.energy,
            scales=problem.scales,
            seed=problem.seed,
            hardware=problem.hardware,
            heartbeat=heartbeat,
            may_adapt=problem.may_adapt,
            value=float(self.field.value),
            previous=state.control.previous,
            is_adaptive=bool(problem.adaptive),
            tolerance=state.control.step_tolerance(problem),
            fits=self.fits,
        )

    def _evaluate(self, particles: Tensor, step: int) -> Field:
        """One pass serves both the metrics of this step and the force of the next."""
        return self.problem.energy.at(particles, force_seed(self.problem.seed, step))

    def _after(self, outcome: Outcome, origin: float) -> FlowState:
        particles = outcome.particles.to(self.state.particles.device)
        if self.problem.follows_flow and keeps_atoms(self.problem.energy):
            particles = kept_together(self.state.particles, particles)
        return replace(
            self.state,
            particles=self.problem.energy.confined(particles),
            memory=outcome.memory,
            iterations=self.state.iterations + len(outcome.losses),
            seconds=time.perf_counter() - origin,
        )

    def _advance(
        self, planned: Step | None, heartbeat: Callable[[], None], origin: float
    ) -> Outcome:
        """Takes the planned step, or else tries smaller ones until one is within the tolerance."""
        problem, control, wasted = self.problem, self.state.control, 0
        for _ in range(_MOST_ATTEMPTS):
            step = planned or control.next_step(problem, self.state.step, self.state.time)
            outcome = problem.scheme.step(task := self._task(step, heartbeat))
            if not torch.stack(outcome.particles.aminmax()).isfinite().all():
                raise _diverged(step, "particles are no longer finite")
            state, stands = self._after(outcome, origin), True
            field = outcome.energy or self._evaluate(state.particles, step.number)
            state = replace(state, warm=dict(problem.energy.scene.warm))
            if problem.adaptive or (problem.follows_flow and outcome.network):
                moved = state.particles, field.gradient, outcome.residual
                control, stands = control.judged(problem, task, *moved)
            if stands:
                state = replace(state, control=control, iterations=state.iterations + wasted)
                self._accept(step, state, field, outcome.converged)
                return replace(outcome, energy=field)
            wasted += len(outcome.losses)
        raise DivergenceError(
            f"At t = {self.state.time:.4g} not even a step of {step.tau:.3g} is within "
            "schedule.tolerance: the flow may blow up there. Raise that, or lower t_end."
        )

    def _accept(self, step: Step, state: FlowState, field: Field, converged: bool) -> None:
        problem = self.problem
        value, first, scales = float(field.value), state.first_energy, problem.scales
        if step.number == 1 and problem.energy.kernel.is_singular:  # An atom's was truly infinite.
            first = max(first, value)
            state = replace(state, first_energy=first, last_decrease=(first, 0.0))
        # This margin leaves room for noise and for momentum.
        most = first + abs(first) + scales.energy if problem.descends else math.inf
        if not -math.inf < value < most:
            raise _diverged(step, f"the energy went from {first:.3g} to {value:.3g}")
        gain = Gain(*state.last_decrease).after(value, first, step, problem)
        is_stale = problem.follows_flow and gain.is_stale(step, problem)
        state = replace(state, step=step.number, time=step.end, tau=step.tau, energy=value)
        self.state = replace(state, last_decrease=gain, converged=converged or is_stale)
        self.field = field


def _diverged(step: Step, symptom: str) -> DivergenceError:
    return DivergenceError(
        f"The flow diverged in step {step.number}, of size {step.tau:.3g}: {symptom}. Lower tau, "
        "schedule.largest or training.learning_rate; scheme=backward takes the largest steps."
    )
