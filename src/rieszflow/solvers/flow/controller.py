"""The loop of a flow. Each turn hands the scheme a `Task`, and gets back an `Outcome`.

The neural schemes take that step in `schemes/neural.py`. A `FlowSpec` holds the scheme, the energy
and the schedule, and a `FlowState` all that changes. `step_control.py` accepts a step and sizes the
next, and `convergence.py` and `divergence.py` end the loop. Observers record, save and log.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from torch import Tensor

from rieszflow.base.clouds import Field
from rieszflow.base.coincidence import kept_together
from rieszflow.base.streams import stream
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.flow.convergence import with_rest
from rieszflow.solvers.flow.divergence import checked_first_energy, diverged
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState, Milestone, Observer, internal_energy
from rieszflow.solvers.schedules import Step
from rieszflow.solvers.task import Outcome, Task, force_seed


class Controller:
    """Takes the steps of a flow, from its start or from a `state`. Every rank has one.

    The `heartbeat` is called in each inner iteration, and raises to stop the flow.
    """

    state: FlowState
    field: Field  # F at the state's particles.

    def __init__(
        self, spec: FlowSpec, state: FlowState | None = None,
        heartbeat: Callable[[], None] = lambda: None,
    ) -> None:  # fmt: skip
        self.spec, self._heartbeats = spec, [heartbeat]
        if state is None:
            x, rng = spec.first_particles(), stream(spec.seed, "begin")
            state = FlowState(*spec.method.begin(x, spec.energy, spec.scales, rng))
        self._begin_at(replace(state, particles=state.particles.to(spec.hardware.device)))
        self.fits = Fits(state.iterations, state.step + state.control.rejected)

    def run(self, observers: Sequence[Observer] = ()) -> FlowState:
        """Takes all steps, and tells the observers."""
        begun = []
        self._heartbeats += [observer.iteration_ended for observer in observers]
        try:
            self.spec.scheme.warm_up()
            for observer in observers:
                observer.flow_began(self.state)
                begun.append(observer)
            for _ in self._outcomes(observers):
                pass
        finally:
            for observer in reversed(begun):
                observer.flow_ended(self.state)
        return self.state

    def run_until(self, stop: float) -> FlowState:
        """Up to a time that is in `save_at`."""
        while self.state.time < stop:
            self._advance()
        return self.state

    def _outcomes(self, observers: Sequence[Observer]) -> Iterator[Outcome]:
        spec, began = self.spec, time.perf_counter() - self.state.seconds
        while not (spec.has_ended(self.state.time, self.state.converged) or self.fits.should_stop):
            outcome = self._advance()
            self.state = replace(self.state, seconds=time.perf_counter() - began)
            for observer in observers:
                observer.step_ended(self.state, outcome)
            self.state = replace(self.state, seconds=time.perf_counter() - began)
            yield outcome

    def _advance(self) -> Outcome:
        """Takes one step. Under `Adaptive`, it tries ever smaller ones until one is accepted."""
        spec, now, control, updates = self.spec, self.state, self.state.control, 0
        is_accepted = False
        while not is_accepted:
            step = control.next_step(spec, now.step, now.time, now.particles, self.field.gradient)
            outcome = spec.method.step(task := self._task(step))
            updates += len(outcome.losses)
            if not (fields := self._fields(step, outcome)):
                control = control.rejecting(step.tau)
                continue
            (state, before, after), is_accepted = fields, True
            outcome = replace(outcome, particles=state.particles, energy=after)
            if spec.adaptive or (spec.scheme.follows_flow and outcome.network):
                control, is_accepted = control.after(spec, task, outcome, before, after)

        outcome = spec.method.accepted(task, outcome)
        state = replace(state, memory=outcome.memory)  # It has the density, if F needs one.
        state = replace(
            state, step=step.number, time=step.end, tau=step.tau, control=control,
            particles=spec.energy.wrapped(state.particles),
            iterations=now.iterations + updates, converged=outcome.converged,
            energy=float(after.value) + internal_energy(spec, state),
            warm=dict(spec.energy.scene.warm),
        )  # fmt: skip
        work = float(before.value - self.field.value) if spec.depends_on_time else 0.0
        state = replace(state, first_energy=checked_first_energy(spec, now, state, task, work))
        if spec.scheme.follows_flow and not (
            spec.depends_on_time or state.converged or spec.method.judges_rest
        ):
            state = with_rest(spec, state, (task.gradient, after.gradient))
        self.state, self.field = state, after
        return outcome

    def _fields(self, step: Step, outcome: Outcome) -> tuple[FlowState, Field, Field] | None:
        """The outcome's state, and F at the step's end before and after its move.

        None if these are not finite, and the step can be taken back. If it cannot, this raises.
        """
        spec, symptom = self.spec, "particles are no longer finite"
        if outcome.particles.sum().isfinite():
            state, before, after = self._after(outcome), self.field, outcome.energy
            if spec.depends_on_time:
                before, after = self._evaluate(self.state.particles, step.number, step.end), None
            after = after or self._evaluate(state.particles, step.number, step.end)
            if after.value.isfinite() and (not spec.adaptive or after.gradient.sum().isfinite()):
                return state, before, after
            symptom = f"the energy went from {self.state.first_energy:.3g} to {after.value:.3g}"
        if spec.adaptive:
            return None
        raise diverged(step.number, step.tau, symptom)

    def _after(self, outcome: Outcome) -> FlowState:
        """The state with the outcome's particles, but not yet with its time and energy."""
        now, energy = self.state, self.spec.energy
        x = outcome.particles.to(now.particles.device)
        if self.spec.scheme.follows_flow and energy.keeps_atoms:
            x = kept_together(now.particles, x)
        updates = now.iterations + len(outcome.losses)
        return replace(now, particles=energy.confined(x), memory=outcome.memory, iterations=updates)

    def _begin_at(self, state: FlowState) -> None:
        """Makes it the current state, and evaluates F there."""
        (warm := self.spec.energy.scene.warm).clear()
        warm.update(state.warm)
        self.field = self._evaluate(state.particles, state.step, state.time)
        if not state.time:
            value = float(self.field.value) + internal_energy(self.spec, state)
            state = replace(state, energy=value, first_energy=value)
        milestone = state.milestone or (
            Milestone.of(state) if self.spec.scheme.follows_flow else None
        )
        self.state = replace(state, warm=dict(warm), milestone=milestone)

    def _task(self, step: Step) -> Task:
        self._heartbeat()
        spec, state = self.spec, self.state
        spec.energy.scene.warm.update(state.warm)
        return Task(
            state.particles, self.field.gradient, state.memory, step.number, state.time, step.tau,
            spec.energy.at_time(state.time), spec.scales, spec.seed, spec.hardware,
            self._heartbeat, spec.may_adapt, float(self.field.value), state.control.previous,
            bool(spec.adaptive), state.control.step_tolerance(spec), self.fits,
        )  # fmt: skip

    def _heartbeat(self) -> None:
        for beat in self._heartbeats:
            beat()

    def _evaluate(self, particles: Tensor, step: int, time: float) -> Field:
        """One pass serves both the metrics of this step and the force of the next."""
        return self.spec.energy.at_time(time).at(particles, force_seed(self.spec.seed, step))
