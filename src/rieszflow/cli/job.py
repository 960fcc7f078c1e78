"""One job of `rieszflow-train`, in one process or as one of several ranks."""

import contextlib
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rieszflow.cli import distributed
from rieszflow.cli.requeueing import earlier_attempt, mark_folder
from rieszflow.core.errors import InputError, Interrupted
from rieszflow.core.ranks import ALONE, Ranks
from rieszflow.core.settings import notices
from rieszflow.engine.controller import FlowState, Observer, StepController
from rieszflow.engine.problem import Problem, Request
from rieszflow.observers.dashboard import Dashboard
from rieszflow.observers.progress import ProgressBar
from rieszflow.observers.recorder import Recorder
from rieszflow.observers.signals import StopSignals
from rieszflow.runs.building import build_hardware, build_logger, build_request
from rieszflow.runs.execution import execute, new_setup
from rieszflow.storage.checkpoint import Checkpoint, Setup
from rieszflow.storage.claims import claimed, refuse_old_run
from rieszflow.storage.history import History, headline


@dataclass(frozen=True)
class Job:
    """Plain data, so that it can be handed to the ranks as JSON."""

    config: dict[str, Any]
    choices: dict[str, str]
    run_dir: str
    resumes: bool = False
    in_sweep: bool = False


def run_job(job: Job) -> int:
    hardware, ranks = build_hardware(job.config), ALONE
    if distributed.is_rank():
        ranks = distributed.join(hardware)
    elif hardware.processes_per_node * hardware.num_nodes > 1:
        _request(job)  # Refuse before the ranks are started.
        return distributed.launch(vars(job), hardware)
    with distributed.in_step(ranks):
        _run(job, ranks)
    return 0


def _request(job: Job) -> Request:
    # A resumed run has its data in the checkpoint, and needs the files no more.
    unread = {"target": None, "init": {"_target_": "rieszflow.measures.Dirac"}}
    return build_request(job.config | unread if job.resumes else job.config)


def _run(job: Job, ranks: Ranks) -> None:
    with contextlib.ExitStack() as stack:
        setup, history, dashboard = None, History(), None

        def prepare() -> tuple[Problem, FlowState | None]:
            nonlocal job, setup, history, dashboard
            if earlier := earlier_attempt(Path(job.run_dir), job.config, job.in_sweep):
                notices.warning(f"This job was started again, so it goes on in {earlier}.")
                job = replace(job, run_dir=str(earlier), resumes=True)
            request, logger, state = _request(job), build_logger(job.config), None
            dashboard = stack.enter_context(Dashboard(logger)) if logger else None
            if job.resumes:
                stack.enter_context(claimed(Path(job.run_dir)))
                problem, state, setup, history = _restore(job, request)
            else:
                refuse_old_run(Path(job.run_dir))
                problem = request.resolve()
            return problem, state

        problem, state = distributed.from_first_rank(prepare, ranks)
        run_dir, signals = Path(job.run_dir), StopSignals(ranks)
        controller = StepController(problem.shared_by(ranks), state)
        with signals.listening():
            if ranks.rank > 0:
                controller.run([signals])
                return
            keep = job.config["keep_networks"]
            setup = setup or new_setup(controller, job.config, job.choices, keep)
            if dashboard:
                logger = setup.config["logger"] | dashboard.resolved["place"]
                run_id = dashboard.resolved["run_id"] or setup.run_id
                setup = replace(setup, config=setup.config | {"logger": logger}, run_id=run_id)
            if not job.resumes:
                stack.enter_context(claimed(run_dir))
                refuse_old_run(run_dir)
                mark_folder(run_dir)
            recorder = Recorder(controller.problem, history)
            _lead(controller, recorder, setup, run_dir, signals, dashboard)


def _restore(job: Job, request: Request) -> tuple[Problem, FlowState | None, Setup, History]:
    checkpoint = Checkpoint(Path(job.run_dir))
    setup, (start, target) = checkpoint.load_setup(), checkpoint.load_measures()
    state, history = checkpoint.load_state()
    if job.config["trainer"] == setup.config["trainer"]:  # A later release may choose otherwise.
        sums = request.sums.model_copy(update={"method": setup.backend})
        request = request.model_copy(update={"sums": sums})
    problem = request.assemble(target, start, setup.scales, setup.pace)
    if state and problem.pace.t_end < state.time:
        raise InputError(
            f"t_end={request.t_end:g} is not allowed: the run is at time {state.time:g}."
        )
    backend = problem.energy.scene.sums.name
    return (
        problem,
        state,
        replace(setup, config=job.config, pace=problem.pace, backend=backend),
        history,
    )


def _lead(
    controller: StepController,
    recorder: Recorder,
    setup: Setup,
    run_dir: Path,
    signals: StopSignals,
    dashboard: Dashboard | None,
) -> None:
    """What the first rank does beyond stepping: observe, write and report."""
    observers: list[Observer] = [signals]
    observers += [ProgressBar(recorder.history)] if setup.config["progress"] else []
    if dashboard:
        config = setup.config | {"choices": setup.choices, "tau": setup.pace.tau}
        dashboard.open(run_dir, setup.run_id, config, recorder.history)
        observers.append(dashboard)
    try:
        summary = execute(controller, recorder, setup, run_dir, observers)
    except Interrupted:
        where = f"Stopped after step {controller.state.step}."
        print(f"{where} Go on with resume={_short(run_dir)}", file=sys.stderr)
        raise
    if dashboard:
        dashboard.conclude(summary, run_dir)
    print(_closing_lines(summary, run_dir))


def _closing_lines(summary: dict[str, Any], run_dir: Path) -> str:
    name, value = headline(summary)
    result = f"{name} = {value:.3g}"
    if name == "mmd2":
        result += f" (an independent sample: {summary['mmd2_independent']:.3g})"
    if "images_reached" in summary:
        result += (
            f"; {summary['particles_arrived']} particles on {summary['images_reached']} images"
        )
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    return (
        f"Reached t = {summary['time']:g} in {summary['steps']:,} steps{updates}, "
        f"{summary['train_seconds']:.1f} s.\n{result}\n"
        f"Results are in {_short(run_dir)}: open report.html or flow.png."
    )


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
