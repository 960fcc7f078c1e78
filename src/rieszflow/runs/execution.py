"""Runs a controller in a folder, with checkpoints, and leaves results however it ends."""

import contextlib
import errno
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rieszflow.core.errors import Interrupted, RieszflowError
from rieszflow.engine.chain import keeps_networks
from rieszflow.engine.controller import Observer, Status, StepController
from rieszflow.observers.recorder import Recorder
from rieszflow.observers.saver import Saver
from rieszflow.runs.outputs import summarise, write_outputs
from rieszflow.storage.checkpoint import Checkpoint, Setup
from rieszflow.storage.results import write_config, write_summary


def new_setup(
    controller: StepController, config: dict[str, Any], choices: dict[str, str], keep: bool | None
) -> Setup:
    problem = controller.problem
    return Setup(
        config=config,
        choices=choices,
        run_id=uuid.uuid4().hex[:12],
        scales=problem.scales,
        pace=problem.pace,
        backend=problem.energy.scene.sums.name,
        keep_networks=keeps_networks(keep, problem.scheme, problem.scales, len(controller.steps)),
    )


def execute(
    controller: StepController,
    recorder: Recorder,
    setup: Setup,
    run_dir: Path,
    observers: Sequence[Observer] = (),
) -> dict[str, Any]:
    """Returns the summary. The caller has claimed the folder."""
    checkpoint, problem = Checkpoint(run_dir), controller.problem

    def conclude(status: Status, error: str | None = None) -> dict[str, Any]:
        summary = summarise(recorder, controller.state, status) | {"error": error}
        if status != "finished":  # First, in case what stopped the flow also stops the figures.
            write_summary(run_dir, summary)
        write_outputs(run_dir, recorder, controller.state, summary, setup.config)
        write_summary(run_dir, summary)
        return summary

    try:
        (run_dir / "summary.json").unlink(missing_ok=True)  # It describes a flow that has ended.
        if controller.state.step == 0:
            checkpoint.save_measures(problem.start, problem.target)
        checkpoint.save_setup(setup)
        write_config(run_dir, setup.config)
        controller.run(
            [recorder, Saver(checkpoint, recorder.history, setup.keep_networks), *observers]
        )
        return conclude("finished")
    except (Interrupted, KeyboardInterrupt):
        conclude("interrupted")
        raise
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        message = (
            f"The disk is full ({error.strerror}). The last saved step is safe: free some space, "
            f"then go on with resume={run_dir}."
        )
        with contextlib.suppress(OSError):
            write_summary(
                run_dir, summarise(recorder, controller.state, "failed") | {"error": message}
            )
        raise RieszflowError(message) from None
    except Exception as error:
        with contextlib.suppress(Exception):  # The first error is the one to report.
            conclude("failed", str(error))
        raise
