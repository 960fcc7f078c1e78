"""One run from its config to its folder, behind both the command line and `rf.flow`.

The config becomes a `FlowSpec`, and a `Controller` takes its steps: see
`solvers/flow/controller.py`. Observers record, save and log each step. However the flow ends, its
results are then written.
"""

import contextlib
import errno
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import torch

from rieszflow.base.errors import Interrupted, RieszflowError
from rieszflow.base.imports import trusting
from rieszflow.base.radial import Askey
from rieszflow.base.ranks import ALONE, Ranks
from rieszflow.base.settings import notices
from rieszflow.base.threads import warn_of_surplus_threads
from rieszflow.base.torch_modes import plain_arithmetic, warn_of_detached
from rieszflow.runs.config_objects import Config
from rieszflow.runs.flow_settings import build_settings
from rieszflow.runs.force import Force
from rieszflow.runs.loggers import finalising, lightning_loggers, wandb_node, wandb_settings
from rieszflow.runs.observers.dashboard import Dashboard
from rieszflow.runs.observers.metric_feed import MetricFeed
from rieszflow.runs.observers.network_keeper import NetworkKeeper
from rieszflow.runs.observers.progress import ProgressBar
from rieszflow.runs.observers.recorder import Recorder
from rieszflow.runs.observers.saver import Saver
from rieszflow.runs.observers.signals import StopSignals
from rieszflow.runs.outputs import exact_arrays, summarise, write_outputs
from rieszflow.runs.plain_config import described
from rieszflow.runs.privacy import settings_only
from rieszflow.runs.purposes import named_purpose, purpose_of
from rieszflow.runs.results import FlowResult, shown_result
from rieszflow.runs.resuming import restored
from rieszflow.runs.sampling.base import SampleQuality, TrainedRun
from rieszflow.runs.sampling.chain import keeps_networks
from rieszflow.runs.sampling.fresh_points import FreshPoints
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.claims import claimed, refuse_old_run
from rieszflow.runs.storage.history import History
from rieszflow.runs.storage.results import write_config
from rieszflow.runs.storage.schema import SetupFile
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.flow.controller import Controller
from rieszflow.solvers.flow.spec import FlowSpec, first_particles
from rieszflow.solvers.flow.state import FlowState, Observer, Status
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.schemes.trained import TrainedScheme

_WRITE_FAULTS = {
    errno.ENOSPC: ("The disk is full", "free some space"),
    errno.EDQUOT: ("The disk quota is used up", "free some space"),
    errno.EFBIG: ("The size of files is limited", "raise that limit (ulimit -f)"),
    errno.EIO: ("The disk has failed", "check it"),
}


@dataclass(eq=False)
class Run:
    """A flow with its folder, its log and its results.

    Attributes:
        config: Shaped like conf/train.yaml. From Python, its values may be objects.
        folder: Where files go; none are written without one.
        choices: The choice in each of Hydra's groups.
        resumes: Whether the folder holds the flow's beginning.
        trust: Whether the config may name code outside rieszflow.
        holds_networks: Whether the result keeps them in memory, and so outlasts the folder.
        is_command: Whether hints are for the command line, and not for Python.
        expects_gradients: Whether the caller has autograd on, and may look for a derivative.
        name: In a sweep, what its report is called.
    """

    config: Config
    folder: Path | None
    choices: dict[str, str] = field(default_factory=dict)
    resumes: bool = False
    trust: bool = True
    holds_networks: bool = False
    is_command: bool = False
    expects_gradients: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._history = History()
        self._keeper = NetworkKeeper()
        self._dashboard: Dashboard | None = None
        self._setup: SetupFile | None = None
        self._loggers: list[Any] = []
        self.verdict = ""

    @property
    def _how_to_resume(self) -> str:
        return f"resume={self.folder}" if self.is_command else f"rf.resume({str(self.folder)!r})"

    def execute(
        self, ranks: Ranks = ALONE, signals: StopSignals | None = None, *observers: Observer
    ) -> FlowResult | None:
        """The first rank observes, writes and returns the result. The others only step."""
        with self._stack, torch.inference_mode(False), plain_arithmetic():
            warn_of_surplus_threads()
            spec, state = ranks.from_first(self._prepare)
            controller = purpose_of(spec.scheme).controller(spec.on_ranks(ranks), state)
            if self.expects_gradients:
                warn_of_detached(
                    *controller.spec.energy.captured_tensors(controller.state.particles)
                )
            stop = [signals] if signals else []
            with signals.listening() if signals else contextlib.nullcontext():
                if ranks.rank == 0:
                    return self._lead(controller, [*stop, *observers])
                controller.run(stop)
                return None

    def _prepare(self) -> tuple[FlowSpec, FlowState | None]:
        """Check the settings, and read the data or the checkpoint."""
        # A resumed run has its data in the checkpoint, and needs the files no more.
        unread = {"target": None, "init": {"_target_": "rieszflow.measures.Dirac"}}
        with trusting(self.trust):
            settings = build_settings(self.config | (unread if self.resumes else {}), self.folder)
        self._loggers = lightning_loggers(self.config["logger"], self.folder, self.trust)
        if logger := wandb_settings(self.config["logger"]):
            self._dashboard = self._stack.enter_context(Dashboard(logger))
        if self.folder and self.resumes:
            self._stack.enter_context(claimed(self.folder))
            stored = restored(self.folder, settings)
            spec, state, self._setup, self._history = stored
            return spec, state
        if self.folder:
            refuse_old_run(self.folder, self._how_to_resume)
        return settings.resolve(), None

    def _lead(self, controller: Controller, observers: list[Observer]) -> FlowResult:
        """Sets up the observers, runs the flow, and writes its results."""
        spec, setup, folder = controller.spec, self._setup_file(controller), self.folder
        recorder, history = Recorder(spec, self._history), self._history
        recording: list[Observer] = [recorder]
        if folder:
            if not self.resumes:
                self._stack.enter_context(claimed(folder))
                refuse_old_run(folder, self._how_to_resume)
            recording.append(
                Saver(Checkpoint(folder, setup.identity), history, setup.keep_networks)
            )
        if self.holds_networks and setup.keep_networks:
            recording.append(self._keeper)
        if self.config["progress"]:
            observers.append(ProgressBar(history, spec, recorder.metrics.headline))
        trains = isinstance(spec.scheme, TrainedScheme)
        observers.append(self._logging(controller.fits, setup, recorder.metrics.headline, trains))

        def conclude(status: Status, error: str | None = None) -> FlowResult:
            state, purpose = controller.state, named_purpose(setup.purpose)
            force = Force(spec.energy.functional, spec.energy.kernel, spec.scales.spread)
            sampler = purpose.sampler(self._trained(spec, state, setup, force))
            quality = SampleQuality()
            if status == "finished":
                quality = sampler.quality(spec, state.particles.cpu())
            is_cut_short = controller.fits.should_stop and state.time < spec.pace.t_end
            summary = summarise(recorder, state, status, quality, is_cut_short) | {"error": error}
            result, view = shown_result(
                setup, history, state, summary, sampler, quality, force, recorder.metrics.reference
            )
            view.arrays.update(exact_arrays(recorder, view.arrays["times"].tolist()))
            if folder and Checkpoint(folder).has_setup:  # Or the folder would bar a second try.
                write_outputs(folder, result, view, recorder, state, self.name)
            self.verdict = "\n".join(view.verdict)
            return result

        try:
            with _explaining_a_failed_write(folder, self._how_to_resume):
                if folder:
                    _begin_folder(folder, controller, setup)
                controller.run([*recording, *observers])
                result = conclude("finished")
        except (Interrupted, KeyboardInterrupt) as stop:
            vars(stop)["result"] = conclude("interrupted")
            advice = f" Go on with {self._how_to_resume}." if folder else ""
            stop.add_note(f"The flow so far is this exception's `result`.{advice}")
            raise
        except Exception as error:
            with contextlib.suppress(Exception):  # The first error is the one to report.
                vars(error)["result"] = conclude("failed", str(error))
            raise
        for doubt in result.summary["warnings"]:
            notices.warning(doubt)
        if self._dashboard:
            self._dashboard.conclude(result.summary, folder)
        return result

    def _logging(self, fits: Fits, setup: SetupFile, headline: str, trains: bool) -> Observer:
        shown = setup.config | {"choices": setup.choices, "tau": setup.pace.tau}
        self._stack.enter_context(finalising(self._loggers, settings_only(shown)))
        fits.loggers += self._loggers
        feed = MetricFeed(fits, self._history, headline, self._dashboard)
        if self._dashboard:
            self._dashboard.open(self.folder, setup.run_id, shown)
            if self._dashboard.run and trains:  # Other flows need not wait for Lightning's import.
                from rieszflow.runs.observers.step_logger import StepLogger

                fits.loggers.insert(0, StepLogger(self._dashboard))
        return feed

    def _trained(
        self, spec: FlowSpec, state: FlowState, setup: SetupFile, force: Force
    ) -> TrainedRun:
        """What new samples are drawn from."""
        weights: Callable[[int], dict[str, Any]] = self._keeper.network
        if self.folder and not self.holds_networks:
            weights = Checkpoint(self.folder.absolute()).load_network
        times = [row["time"] for row in self._history.rows[1:]]
        return TrainedRun(
            spec.start, spec.target, state.memory, times,
            weights if setup.keep_networks else None,
            partial(getattr, spec.scheme, "network", Auto()),
            partial(getattr, spec.scheme, "embedding", None),
            partial(first_particles, spec.start, spec.scales.n_particles, spec.seed),
            state.particles.cpu(),
            FreshPoints(force, setup, spec.start, spec.target, times, state.converged),
        )  # fmt: skip

    def _setup_file(self, controller: Controller) -> SetupFile:
        """What must be the same when the run is resumed."""
        spec, config, before = controller.spec, described(self.config), self._setup
        if before:
            run_id, identity, keep = before.run_id, before.identity, before.keep_networks
        else:
            choice, steps = config["keep_networks"], round(spec.schedule.count(spec.pace))
            run_id = identity = uuid.uuid4().hex[:12]
            keep = keeps_networks(choice, spec.scheme, spec.scales, steps)
        if config["kernel"].get("width", 1) is None or isinstance(spec.energy.kernel, Askey):
            # A later release may derive another.
            config["kernel"] = described(spec.energy.kernel)
        if self._dashboard and (node := wandb_node(config["logger"])):
            node |= self._dashboard.place
            run_id = self._dashboard.run_id or run_id
        return SetupFile(
            config=config,
            choices=before.choices if before else self.choices,
            run_id=run_id,
            identity=identity,
            purpose=purpose_of(spec.scheme).name,
            scales=spec.scales,
            pace=spec.pace,
            backend=spec.energy.scene.sums.name,
            device=spec.hardware.device.type,
            keep_networks=keep,
        )


def _begin_folder(folder: Path, controller: Controller, setup: SetupFile) -> None:
    (folder / "summary.json").unlink(missing_ok=True)  # It describes a flow that has ended.
    checkpoint = Checkpoint(folder, setup.identity)
    if controller.state.step == 0:
        checkpoint.save_measures(controller.spec.start, controller.spec.target)
    checkpoint.save_setup(setup)
    write_config(folder, setup.config)


@contextlib.contextmanager
def _explaining_a_failed_write(folder: Path | None, how_to_resume: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _WRITE_FAULTS:
            raise
        cause, remedy = _WRITE_FAULTS[error.errno]
        saved, then = "Nothing is saved yet", "run again"
        if folder and (checkpoint := Checkpoint(folder)).has_setup:
            saved = "The last saved step is safe" if checkpoint.has_state else "No step is saved"
            then = f"go on with {how_to_resume}"
        raise RieszflowError(
            f"{cause}, so {error.filename or 'a file'} cannot be written. {saved}: {remedy}, then "
            f"{then}."
        ) from None
