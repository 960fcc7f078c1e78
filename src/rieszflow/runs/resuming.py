"""The `FlowSpec` and the state of a stored run, for it to go on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from rieszflow.base.errors import InputError
from rieszflow.base.settings import Settings, notices
from rieszflow.problem.domains.custom import Domain, UserRegion
from rieszflow.runs.flow_settings import FlowSettings
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.history import History
from rieszflow.runs.storage.schema import SetupFile
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState, internal_energy
from rieszflow.solvers.schedules import Times
from rieszflow.solvers.task import force_seed

_SAME_ENERGY = 1e-5  # Relative: well above float32's rounding on another machine or thread count.


def restored(
    folder: Path, settings: FlowSettings
) -> tuple[FlowSpec, FlowState | None, SetupFile, History]:
    checkpoint = Checkpoint(folder)
    setup, (start, target) = checkpoint.load_setup(), checkpoint.load_measures()
    state, history = checkpoint.load_state()
    if state and setup.keep_networks:  # Now, and not after hours of training.
        checkpoint.verify_networks(state.step)
    if isinstance(settings.domain, Domain):
        start = replace(start, region=UserRegion(settings.domain))
    # The back end is the stored one, as a later release may choose otherwise.
    if (device := settings.trainer.device.type) != setup.device:
        notices.warning(f"The run began on {setup.device}, and goes on on {device}, to other bits.")
    else:
        sums = settings.sums.settled(settings).model_copy(update={"method": setup.backend})
        settings = settings.model_copy(update={"sums": sums})
    spec = settings.assemble(target, start, setup.scales, setup.pace)
    if state and spec.pace.t_end < state.time:
        raise InputError(
            f"t_end={settings.t_end:g} is not allowed: the run is at time {state.time:g}."
        )
    kept = {*(setup.config.get("save_at") or ()), *(shot.time for shot in history.snapshots)}
    if state and (missed := min(spec.save_at - kept, default=state.time)) < state.time:
        raise InputError(f"save_at names {missed:g}, but the run is at time {state.time:g}.")
    # Only a run from Python may have had parts given again, or guessed by a migration.
    if state and not setup.choices and spec.energy.scene.sums.name == setup.backend:
        _check_energy(spec, state)
    return spec, state, setup, history


def with_times(stored: list[float] | None, more: Any) -> list[float] | None:
    """A resumed run keeps its `save_at`, and may get more."""
    return sorted({*(stored or ()), *(_SavedTimes(save_at=more).save_at or ())}) or None


class _SavedTimes(Settings):
    save_at: Times


def _check_energy(spec: FlowSpec, state: FlowState) -> None:
    particles = state.particles.to(spec.hardware.device)
    energy = spec.energy.at_time(state.time)
    found = float(energy.at(particles, force_seed(spec.seed, state.step)).value)
    found += internal_energy(spec, state)
    scale = abs(state.first_energy) + abs(state.energy) + spec.scales.energy
    if not (found == state.energy or abs(found - state.energy) <= _SAME_ENERGY * scale):
        raise InputError(
            f"The stored particles had the energy {state.energy:.6g}, and now have {found:.6g}: "
            "give rieszflow.resume the functional= and the kernel= that the run began with."
        )
