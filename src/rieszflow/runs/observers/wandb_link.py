"""Starts the process that talks to W&B, and hands it orders without ever waiting for it."""

import _thread
import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rieszflow.base.settings import notices

_QUIET = {"WANDB_SILENT": "true", "WANDB_ERROR_REPORTING": "false", "PYTHONUTF8": "1"}
_ONE_THREAD = {"OMP_NUM_THREADS": "1"}  # NumPy's pool would spin on the flow's cores as it starts.
_START_SECONDS = 120.0  # For importing wandb, also from a slow network disk.
_GRACE_SECONDS = 20.0  # Beyond wandb's own limits, which should end it first.


_waiting: list["WandbLink"] = []
_sharing: list[int] = []  # The process in which one run hands its link on to the next.


class WandbLink:
    def __init__(self) -> None:
        # A service of the program around us has its own runs and lifetime.
        variables = {k: v for k, v in os.environ.items() if k != "WANDB_SERVICE"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("wandb_process.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=variables | _QUIET | _ONE_THREAD,
            text=True,
            start_new_session=True,  # Out of Ctrl-C's reach.
        )
        self._orders, self._answers = queue.SimpleQueue[str | None](), queue.SimpleQueue[Any]()
        self._finished, self._has_explained = queue.SimpleQueue[bool](), False
        for task in (self._write, self._read):
            threading.Thread(target=task, daemon=True).start()

    def send(self, order: str, **arguments: Any) -> None:
        self._orders.put(json.dumps([order, arguments], default=str))

    def answer(self) -> dict[str, Any]:
        """The reply to `check`; empty if there is none."""
        with contextlib.suppress(queue.Empty):
            return dict(self._answers.get(timeout=_START_SECONDS))
        return {}

    def close(self, exit_code: int, timeout: float) -> None:
        self.send("finish", exit_code=exit_code)
        try:
            is_whole = self._finished.get(timeout=timeout + _GRACE_SECONDS)
        except queue.Empty:
            is_whole = False
        except BaseException:
            self.abandon()
            raise
        if is_whole and os.getpid() in _sharing:
            self._answers, self._has_explained = queue.SimpleQueue[Any](), False
            _waiting.append(self)
            return
        self.abandon()
        if not is_whole and not self._has_explained:
            notices.warning("W&B stopped before it had logged everything. The results are whole.")

    def abandon(self) -> None:
        self._orders.put(None)
        self._process.kill()  # wandb's service ends with it.
        self._process.wait()

    def _write(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            for order in iter(self._orders.get, None):
                print(order, file=pipe, flush=True)

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            for reply in map(json.loads, pipe):
                if "notice" in reply:
                    self._has_explained = True
                    notices.warning(reply["notice"])
                elif "url" in reply:
                    print(f"W&B shows this run at {reply['url']}", file=sys.stderr)
                elif "finished" in reply:
                    self._finished.put(True)
                elif "stop" in reply:  # The button on the run's page.
                    _thread.interrupt_main()
                else:
                    self._answers.put(reply)
        self._answers.put({})
        self._finished.put(False)


class TrialLink:
    """Logs into the run that the program around us has opened for a sweep's agent.

    The agent looks for its metric there. That run is not ours, so it stays open.
    """

    def __init__(self, run: Any) -> None:
        from rieszflow.runs.observers.wandb_process import RunLog

        self._run, self._log = run, RunLog(run)

    def send(self, order: str, **arguments: Any) -> None:
        if self._run is None or order == "check":
            return
        arguments = json.loads(json.dumps(arguments, default=str))
        try:
            if order == "start":  # Under a key of its own, as the agent locks those that it sweeps.
                self._run.config.update({"rieszflow": arguments["config"]}, allow_val_change=True)
            else:
                getattr(self._log, order)(**arguments)
        except Exception as error:
            notices.warning(f"W&B failed, and the flow goes on without it: {error}")
            self._run = None

    def answer(self) -> dict[str, Any]:
        return {}

    def close(self, exit_code: int, timeout: float) -> None:
        """Whoever opened the run finishes it."""


def link() -> WandbLink | TrialLink:
    run = getattr(sys.modules.get("wandb"), "run", None)
    if run is not None and (run.sweep_id or run.settings.launch):
        return TrialLink(run)
    return _waiting.pop() if _waiting else WandbLink()


@contextlib.contextmanager
def started_early() -> Iterator[None]:
    """For the next `link`. It imports wandb on another core while this process imports torch."""
    if not _waiting:
        _waiting.append(WandbLink())
        _waiting[-1].send("warm_up")
    try:
        yield
    finally:
        while _waiting and os.getpid() not in _sharing:
            _waiting.pop().abandon()


@contextlib.contextmanager
def one_process_for_all() -> Iterator[None]:
    """For a sweep, whose jobs would each wait seconds for wandb's import."""
    _sharing.append(os.getpid())
    try:
        yield
    finally:
        _sharing.pop()
        while _waiting:
            _waiting.pop().abandon()
