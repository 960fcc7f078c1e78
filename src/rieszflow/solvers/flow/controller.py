"""The loop of a flow. Each turn hands the scheme a `Task`, and gets back an `Outcome`.

The neural schemes take that step in `schemes/neural.py`. A `FlowSpec` holds the scheme, the energy
and the schedule, and a `FlowState` all that changes. Observers record, save and log each step.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.clouds import Field, rms
from rieszflow.base.coincidence import kept_together
from rieszflow.base.streams import stream
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.flow.by_hand import ControllerArguments
from rieszflow.solvers.flow.convergence import Progress, has_arrived
from rieszflow.solvers.flow.divergence import check_blow_up, diverged, highest_energy, is_noise
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState, Observer, internal_energy
from rieszflow.solvers.flow.step_control import Trial
from rieszflow.solvers.schedules import Schedule, Step, next_stop, plan_steps
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.names import named_scheme
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.task import Outcome, Task, force_seed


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
        save_at: Times on which steps end.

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
        save_at: Tensor | ArrayLike | None = None,
    ) -> None:
        times: Any = {"tau": tau, "t_end": t_end, "schedule": schedule, "save_at": save_at}
        given = ControllerArguments(scheme=named_scheme(scheme), seed=seed, **times)
        self._set_up(given.resolve(energy, x, trainer), None)

    @classmethod
    def of(cls, spec: FlowSpec, state: FlowState | None = None) -> Self:
        """For a run, which may go on from a stored state. Every rank has one, and they agree."""
        controller = cls.__new__(cls)
        controller._set_up(spec, state)  # noqa: SLF001
        return controller

    def __iter__(self) -> Iterator[StepResult]:
        outcomes = self._outcomes(())
        while True:
            with torch.inference_mode(False), plain_arithmetic():  # Not for the user's loop body.
                if (outcome := next(outcomes, None)) is None:
                    return
            now = self.state
            yield StepResult(now.step, now.time, now.tau, now.particles, now.energy, outcome.module)

    def run(self, observers: Sequence[Observer] = ()) -> FlowState:
        """Takes all steps, and tells the observers."""
        begun = []
        try:
            self.spec.scheme.warm_up()
            for observer in observers:
                observer.flow_began(self.state, self.steps)
                begun.append(observer)
            for _ in self._outcomes(observers):
                pass
        finally:
            for observer in reversed(begun):
                observer.flow_ended(self.state)
        return self.state

    def _set_up(self, spec: FlowSpec, state: FlowState | None) -> None:
        self.spec = spec
        if state is None:
            x, rng = spec.first_particles(), stream(spec.seed, "begin")
            if spec.diffuses:
                begun = spec.scheme.begin_diffusion(spec.start, x, spec.energy, spec.tolerance, rng)
            else:
                begun = spec.scheme.begin(x, spec.energy, spec.scales, rng)
            state = FlowState(*begun)
        now = state.step, state.time, state.first_step
        self.steps = plan_steps(spec.schedule, spec.pace, *now, spec.save_at)
        if state.converged and spec.may_end_at(state.time):
            self.steps = []
        state = replace(state, particles=state.particles.to(spec.hardware.device))
        self._begin_at(state)
        trainings = state.rounds + state.step - state.first_step + state.control.rejected
        self.fits = Fits(state.iterations, trainings)

    def _outcomes(self, observers: Sequence[Observer]) -> Iterator[Outcome]:
        def heartbeat() -> None:
            for observer in observers:
                observer.iteration_ended()

        spec, began = self.spec, time.perf_counter() - self.state.seconds
        for stage, number in spec.rounds[self.state.rounds :]:  # Only a sampler has stages.
            outcome = stage.train(self._task(Step(number, 0.0, 0.0), heartbeat))
            self._begin_at(replace(self._after(outcome, began), rounds=self.state.rounds + 1))
            for observer in observers:
                observer.round_ended(self.state, stage, number, outcome)
        while not self._has_ended():
            outcome = self._advance(self._planned_step(), heartbeat, began)
            for observer in observers:
                observer.step_ended(self.state, outcome)
            self.state = replace(self.state, seconds=time.perf_counter() - began)
            yield outcome
            check_blow_up(spec, self.state)

    def _planned_step(self) -> Step | None:
        """None under `Adaptive`, where the step control sets the size."""
        return (
            None if self.spec.adaptive else self.steps[self.state.step + 1 - self.steps[0].number]
        )

    def _has_ended(self) -> bool:
        has_converged = self.state.converged and self.spec.may_end_at(self.state.time)
        return has_converged or self.state.time >= self.spec.pace.t_end or self.fits.should_stop

    def _begin_at(self, state: FlowState) -> None:
        """Makes it the current state, and evaluates F there."""
        (warm := self.spec.energy.scene.warm).clear()
        warm.update(state.warm)
        self.field = self._evaluate(state.particles, state.step, state.time)
        state = replace(state, warm=dict(warm))
        if state.step == state.first_step:
            value = float(self.field.value) + internal_energy(self.spec, state)
            state = replace(state, energy=value, first_energy=value, last_decrease=(value, 0.0))
        self.state = state

    def _task(self, step: Step, heartbeat: Callable[[], None]) -> Task:
        heartbeat()
        spec, state = self.spec, self.state
        spec.energy.scene.warm.update(state.warm)
        return Task(
            particles=state.particles,
            gradient=self.field.gradient,
            memory=state.memory,
            number=step.number,
            time=state.time,
            tau=step.tau,
            energy=spec.energy.at_time(state.time),
            scales=spec.scales,
            seed=spec.seed,
            hardware=spec.hardware,
            heartbeat=heartbeat,
            may_adapt=spec.may_adapt,
            value=float(self.field.value),
            previous=state.control.previous,
            is_adaptive=bool(spec.adaptive),
            tolerance=state.control.step_tolerance(spec),
            fits=self.fits,
        )

    def _evaluate(self, particles: Tensor, step: int, time: float) -> Field:
        """One pass serves both the metrics of this step and the force of the next."""
        return self.spec.energy.at_time(time).at(particles, force_seed(self.spec.seed, step))

    def _after(self, outcome: Outcome, began: float) -> FlowState:
        """The state with the outcome's particles, but not yet with its time and energy."""
        particles = outcome.particles.to(self.state.particles.device)
        if self.spec.follows_flow and self.spec.energy.keeps_atoms:
            particles = kept_together(self.state.particles, particles)
        return replace(
            self.state,
            particles=self.spec.energy.confined(particles),
            memory=outcome.memory,
            iterations=self.state.iterations + len(outcome.losses),
            seconds=time.perf_counter() - began,
        )

    def _advance(
        self, planned: Step | None, heartbeat: Callable[[], None], began: float
    ) -> Outcome:
        """Takes the planned step, or else tries smaller ones until one is within the tolerance."""
        spec, now, control, rejected_updates = self.spec, self.state, self.state.control, 0
        take = spec.scheme.diffusion_step if spec.diffuses else spec.scheme.step
        if not isinstance(spec.scheme, TrainedScheme) and has_arrived(now.particles, spec):
            stop = next_stop(now.time, spec.save_at, spec.pace.t_end)
            self.state = replace(
                now, step=now.step + 1, time=stop, tau=stop - now.time, converged=True
            )
            return Outcome(now.particles, now.memory, energy=self.field)
        while True:
            step = planned or control.next_step(spec, now.step, now.time)
            outcome = take(task := self._task(step, heartbeat))
            if tried := self._tried(step, outcome, began):
                (state, trial), is_accepted = tried, True
                if spec.adaptive or (spec.follows_flow and outcome.network):
                    control, is_accepted = control.after(spec, task, trial)
                if is_accepted:
                    updates = state.iterations + rejected_updates
                    state = replace(state, control=control, iterations=updates)
                    self._accept(step, state, trial, outcome)
                    return replace(outcome, energy=trial.after)
            else:
                control = control.rejecting(step.tau)
            rejected_updates += len(outcome.losses)

    def _tried(self, step: Step, outcome: Outcome, began: float) -> tuple[FlowState, Trial] | None:
        """None if the step is not finite and can be taken back. If it cannot, this raises."""
        spec, symptom = self.spec, "particles are no longer finite"
        if _is_finite(outcome.particles):
            state, before, after = self._after(outcome, began), self.field, outcome.energy
            if spec.depends_on_time:
                before, after = self._evaluate(self.state.particles, step.number, step.end), None
            after = after or self._evaluate(state.particles, step.number, step.end)
            if after.value.isfinite() and (not spec.adaptive or _is_finite(after.gradient)):
                trial = Trial(state.particles, before, after, outcome.residual)
                return replace(state, warm=dict(spec.energy.scene.warm)), trial
            symptom = f"the energy went from {self.state.first_energy:.3g} to {after.value:.3g}"
        if spec.adaptive:
            return None
        raise diverged(step, symptom)

    def _accept(self, step: Step, state: FlowState, trial: Trial, outcome: Outcome) -> None:
        """Ends the step in `state`, unless the energy has diverged."""
        spec, before = self.spec, self.state
        value = float(trial.after.value) + internal_energy(spec, state)
        # The work that a potential in time does from outside may raise F.
        work = float(trial.before.value - self.field.value) if spec.depends_on_time else 0.0
        first = before.first_energy + work
        if step.number == 1 and spec.energy.leading_kernel.is_singular:  # F(an atom) is ∞.
            first = max(first, value)
        first = value if first == math.inf else first  # So is an atom's internal energy.
        move, gradient = state.particles - before.particles, self.field.gradient
        has_risen = value > highest_energy(spec, first, before.energy, gradient)
        if has_risen and (outcome.network or not is_noise(move, gradient)):
            raise diverged(step, f"the energy went from {first:.3g} to {value:.3g}")
        control = replace(state.control, path_length=state.control.path_length + rms(move))
        state = replace(state, step=step.number, time=step.end, tau=step.tau, control=control)
        state = replace(state, energy=value, first_energy=first)
        progress, converged = Progress(*state.last_decrease).after(state, spec), outcome.converged
        if spec.follows_flow and not spec.depends_on_time and not converged:
            converged = progress.has_ceased(before, state, (gradient, trial.after.gradient), spec)
            converged = converged or has_arrived(state.particles, spec)
        self.state = replace(state, last_decrease=progress, converged=converged)
        self.field = trial.after


def _is_finite(values: Tensor) -> bool:
    return bool(torch.stack(values.aminmax()).isfinite().all())
