"""Keeps idle threads from spinning on cores that other processes need.

Between two parallel operations, GNU OpenMP's threads spin for milliseconds. That is fastest on a
quiet machine, and several times slower on a busy one. Its manual says that they spin only briefly
once there are more of them than processors. So spare threads, which only sleep, are a switch that
works at run time, and that changes no result.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import torch

from rieszflow.base.settings import notices
from rieszflow.base.torch_modes import is_forked

_OWN_WAITING = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT")
_OWN_COUNT = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_SECONDS = 0.2  # Between two looks at the load. The kernel counts it in hundredths.
_CROWDED = 0.25  # Cores that are lacking.
_PARALLEL = 2**17  # Numbers in an operation that torch shares among all threads.


@contextlib.contextmanager
def sharing_cores() -> Iterator[None]:
    """Unless the user has said how threads are to wait."""
    threads, ended = torch.get_num_threads(), threading.Event()
    if sys.platform != "linux" or threads == 1 or is_forked() or os.environ.keys() & _OWN_WAITING:
        yield
        return
    if threads > (allowed := allowed_threads()):
        notices.warning(f"{threads} threads share {allowed} cores: set OMP_NUM_THREADS={allowed}.")
    watcher = threading.Thread(target=_watch, args=(threads, allowed, ended), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def allowed_threads() -> int:
    """torch's count, but within a container's quota unless the user has set one."""
    from joblib import cpu_count

    threads = torch.get_num_threads()
    return threads if os.environ.keys() & _OWN_COUNT else min(threads, cpu_count())


def _watch(threads: int, allowed: int, ended: threading.Event) -> None:
    cores, spares, released = os.sched_getaffinity(0), list[threading.Thread](), threading.Event()
    with contextlib.suppress(OSError):
        before = _others_seconds(cores), time.monotonic()
        while not ended.wait(_SECONDS):
            now = _others_seconds(cores), time.monotonic()
            load, before = (now[0] - before[0]) / (now[1] - before[1]), now
            is_crowded = threads > allowed or threads + load > len(cores) + _CROWDED
            if is_crowded and not spares:
                released = threading.Event()
                # Each brings a team of its own, with so many threads less itself.
                count = max(1, (len(cores) - 1) // (threads - 1))
                spares = [
                    threading.Thread(target=_sleep, args=(released,), daemon=True)
                    for _ in range(count)
                ]
                for spare in spares:
                    spare.start()
            elif not is_crowded:
                released.set()
                spares = []
    released.set()
    for spare in spares:
        spare.join()


def _sleep(released: threading.Event) -> None:
    torch.zeros(_PARALLEL, device="cpu")
    released.wait()


def _others_seconds(cores: set[int]) -> float:
    """The time for which other processes have used these cores."""
    names, lines = {f"cpu{core}" for core in cores}, Path("/proc/stat").read_text().splitlines()
    # In user mode, at a low priority, and in the kernel.
    ticks = sum(sum(map(int, own[1:4])) for own in map(str.split, lines) if own and own[0] in names)
    return ticks / os.sysconf("SC_CLK_TCK") - time.process_time()
