"""One job of `rieszflow-train`, in one process or as one of several ranks."""

import contextlib
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rieszflow.cli import distributed
from rieszflow.cli.building import build_logger, build_request
from rieszflow.controller import FlowState, Observer, StepController
from rieszflow.errors import InputError, Interrupted
from rieszflow.observers.dashboard import open_dashboard
from rieszflow.observers.progress import ProgressBar
from rieszflow.observers.recorder import Recorder
from rieszflow.observers.signals import StopSignals
from rieszflow.problem import Problem, Request
from rieszflow.ranks import ALONE, Ranks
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


def run_job(job: Job) -> int:
    # A resumed run has its data in the checkpoint, and needs the files no more.
    unread = {"target": None, "init": {"_target_": "rieszflow.measures.Dirac"}}
    request = build_request(job.config | unread if job.resumes else job.config)
    build_logger(job.config)
    hardware = request.trainer
    if distributed.is_rank():
        with distributed.joined(hardware) as ranks:
            _run(job, request, ranks)
    elif hardware.processes_per_node * hardware.num_nodes > 1:
        return distributed.launch(vars(job), hardware)
    else:
        _run(job, request, ALONE)
    return 0


def _run(job: Job, request: Request, ranks: Ranks) -> None:
    run_dir, signals = Path(job.run_dir), StopSignals()
    with contextlib.ExitStack() as stack:
        setup, history = None, History()

        def prepare() -> tuple[Problem, FlowState | None]:
            nonlocal setup, history
            if not job.resumes:
                refuse_old_run(run_dir)
                return request.resolve(), None
            stack.enter_context(claimed(run_dir))
            problem, state, setup, history = _restore(job, request)
            return problem, state

        problem, state = distributed.from_first_rank(prepare, ranks)
        controller = StepController(problem.shared_by(ranks), state)
        stack.enter_context(signals.listening(orphans_stop=ranks.size > 1))
        if ranks.rank > 0:
            controller.run([signals])
            return
        if setup is None:
            stack.enter_context(claimed(run_dir))
            refuse_old_run(run_dir)
            setup = new_setup(controller, job.config, job.choices, request.keep_networks)
        _lead(controller, Recorder(controller.problem, history), setup, run_dir, signals)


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
) -> None:
    """What the first rank does beyond stepping: observe, write and report."""
    observers: list[Observer] = [signals]
    observers += [ProgressBar(recorder.history)] if setup.config["progress"] else []
    logger, dashboard = build_logger(setup.config), None
    with contextlib.ExitStack() as stack:
        if logger:
            config = setup.config | {"choices": setup.choices, "tau": setup.pace.tau}
            opened = open_dashboard(logger, run_dir, setup.run_id, config, recorder.history)
            observers.append(dashboard := stack.enter_context(opened))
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
