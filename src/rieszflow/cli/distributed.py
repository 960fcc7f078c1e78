"""Starts ranks with torchrun's launcher, and joins them into a process group.

Lightning's own launcher would hand each child the whole command line, and so the whole sweep.
"""

import atexit
import contextlib
import gc
import json
import logging
import os
import signal
import sys
import uuid
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
import torch.distributed as dist

from rieszflow.base.errors import InputError, Interrupted, RieszflowError
from rieszflow.base.ranks import ALONE, Ranks
from rieszflow.cli.exit_status import REFUSED, STOPPED, explain_failure
from rieszflow.solvers.trainer_settings import TrainerSettings

_LAUNCHER_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")  # Windows lacks the last two.


def is_rank() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ and int(os.environ["WORLD_SIZE"]) > 1


def launch(job: list[Any], trainer: TrainerSettings, run_dir: Path) -> int:
    """Run the job on this machine's devices. When one rank dies, the launcher ends the others."""
    from torch.distributed.elastic.multiprocessing import DefaultLogsSpecs, SignalException
    from torch.distributed.elastic.multiprocessing.errors import ChildFailedError
    from torch.distributed.launcher.api import LaunchConfig, elastic_launch

    if trainer.num_nodes > 1:
        raise InputError("trainer.num_nodes > 1 needs torchrun on each node: see docs/scaling.md.")
    count = trainer.processes_per_node
    _avoid_libuv()
    with TemporaryDirectory() as folder, _threads_divided(count), _launcher_contained():
        (path := Path(folder) / "job.json").write_text(json.dumps(job))
        config = LaunchConfig(
            min_nodes=1,
            max_nodes=1,
            nproc_per_node=count,
            run_id=uuid.uuid4().hex,
            rdzv_backend="c10d",
            rdzv_endpoint="127.0.0.1:0",
            local_addr="127.0.0.1",
            max_restarts=0,
            logs_specs=DefaultLogsSpecs(log_dir=folder),
        )
        try:
            elastic_launch(config, sys.executable)("-m", "rieszflow.cli.rank", str(path))
        except SignalException as stop:
            raise Interrupted(stop.sigval) from None
        except ChildFailedError as error:
            rank, failure = error.get_first_failure()
            # A rank that is still starting, or already ending, has no handler for a signal.
            status = failure.exitcode if failure.exitcode > 0 else 128 - failure.exitcode
            if status in (REFUSED, *STOPPED):
                return int(status)
            raise RieszflowError(
                f"Rank {rank} ended with status {failure.exitcode}, so all ranks stopped. Whatever "
                f"was saved is in {run_dir}."
            ) from None
    return 0


def _join(trainer: TrainerSettings) -> Ranks:
    """One process group for all of a process's jobs; each step's Trainer finds it in place."""
    size, local = int(os.environ["WORLD_SIZE"]), int(os.environ["LOCAL_WORLD_SIZE"])
    if (trainer.processes_per_node, trainer.num_nodes) != (local, size // local):
        raise InputError(
            f"torchrun started {size} ranks, {local} a node: use trainer=ddp or trainer=ddp_cpu "
            f"with trainer.devices={local} trainer.num_nodes={size // local}."
        )
    if not dist.is_initialized():  # A second group would meet the first one's keys in the store.
        if trainer.on_gpu:
            torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
        _avoid_libuv()
        backend = "nccl" if trainer.on_gpu else "gloo"
        dist.init_process_group(backend, timeout=timedelta(seconds=trainer.timeout))
        atexit.register(_leave)
    return Ranks(dist.get_rank(), size)


def _avoid_libuv() -> None:
    """torch's store wants it by default, but torch for Windows is built without."""
    if sys.platform == "win32":
        os.environ.setdefault("USE_LIBUV", "0")


def _leave() -> None:
    """The group's threads must end before Python does, so the Trainers that hold it go first."""
    gc.collect()
    dist.destroy_process_group()


@contextlib.contextmanager
def joined(trainer: TrainerSettings) -> Iterator[Ranks]:
    """An error that the ranks have not agreed on leaves the group unusable, so it ends a sweep."""
    ranks = _join(trainer) if is_rank() else ALONE
    try:
        yield ranks
    except Exception as error:
        if ranks.size == 1 or isinstance(error, RieszflowError | OSError):
            raise
        sys.exit(explain_failure(error))


@contextlib.contextmanager
def _threads_divided(ranks: int) -> Iterator[None]:
    """The launcher hands this process's environment to the ranks."""
    before = os.environ.get("OMP_NUM_THREADS")
    os.environ["OMP_NUM_THREADS"] = str(max(1, torch.get_num_threads() // ranks))
    try:
        yield
    finally:
        del os.environ["OMP_NUM_THREADS"]
        os.environ.update({"OMP_NUM_THREADS": before} if before else {})


@contextlib.contextmanager
def _launcher_contained() -> Iterator[None]:
    """The launcher logs at length, and leaves its signal handlers behind."""
    logger = logging.getLogger("torch.distributed")
    level = logger.level
    numbers = [getattr(signal, n) for n in _LAUNCHER_SIGNALS if hasattr(signal, n)]
    handlers = {number: signal.getsignal(number) for number in numbers}
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)
