"""Chains a scheme's steps, and tells observers when one has ended."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import torch
from torch import Tensor

from rieszflow.core.clouds import Field
from rieszflow.core.coincidence import kept_together
from rieszflow.core.errors import DivergenceError
from rieszflow.core.fits import Fits
from rieszflow.core.schedules import Step, plan_steps
from rieszflow.core.streams import stream
from rieszflow.engine.convergence import Gain
from rieszflow.engine.problem import Problem, Stage
from rieszflow.engine.step_control import StepControl
from rieszflow.schemes.base import Memory, Outcome, Task, force_seed, keeps_atoms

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
    gain: tuple[float, float] = (math.inf, 0.0)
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


class StepController:
    """Owns the flow's state. Every rank runs one, and they agree after each step."""

    state: FlowState

    def __init__(self, problem: Problem, state: FlowState | None = None) -> None:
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

    def run(self, observers: Sequence[Observer] = ()) -> FlowState:
        def heartbeat() -> None:
            for observer in observers:
                observer.iteration_ended()

        begun = []
        try:
            self.problem.scheme.warm_up()
            for observer in observers:
                observer.flow_began(self.state, self.steps)
                begun.append(observer)
            origin = time.perf_counter() - self.state.seconds
            for stage, number in self.problem.rounds[self.state.rounds :]:
                outcome = stage.train(self._task(Step(number, 0.0, 0.0), heartbeat))
                self._begin_at(replace(self._after(outcome, origin), rounds=self.state.rounds + 1))
                for observer in observers:
                    observer.round_ended(self.state, stage, number, outcome)
            for planned in itertools.repeat(None) if self.problem.adaptive else self.steps:
                is_at_end = not self.steps or self.state.time >= self.problem.pace.t_end
                if is_at_end or self.fits.should_stop:
                    break
                outcome = self._advance(planned, heartbeat, origin)
                for observer in observers:
                    observer.step_ended(self.state, outcome)
                self.state = replace(self.state, seconds=time.perf_counter() - origin)
                if self.state.converged and self.problem.ends_by_itself:
                    break
        finally:
            for observer in reversed(begun):
                observer.flow_ended(self.state)
        return self.state

    def _begin_at(self, state: FlowState) -> None:
        (warm := self.problem.energy.scene.warm).clear()
        warm.update(state.warm)
        self.field = self._evaluate(state.particles, state.step)
        state = replace(state, warm=dict(warm))
        if state.step == state.first_step:
            value = float(self.field.value)
            state = replace(state, energy=value, first_energy=value, gain=(value, 0.0))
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
            state = replace(state, first_energy=first, gain=(first, 0.0))
        # This margin leaves room for noise and for momentum.
        most = first + abs(first) + scales.energy if problem.descends else math.inf
        if not -math.inf < value < most:
            raise _diverged(step, f"the energy went from {first:.3g} to {value:.3g}")
        gain = Gain(*state.gain).after(value, first, step, problem)
        is_stale = problem.follows_flow and gain.is_stale(step, problem)
        state = replace(state, step=step.number, time=step.end, tau=step.tau, energy=value)
        self.state = replace(state, gain=gain, converged=converged or is_stale)
        self.field = field


def _diverged(step: Step, symptom: str) -> DivergenceError:
    return DivergenceError(
        f"The flow diverged in step {step.number}, of size {step.tau:.3g}: {symptom}. Lower tau, "
        "schedule.largest or training.learning_rate; scheme=backward takes the largest steps."
    )
