"""The program that talks to W&B. It reads orders and writes replies as lines of JSON.

In a process of its own, wandb can neither stall nor crash a flow, starts while the flow does, and
leaves alone any W&B run of the program around us. It imports nothing from rieszflow.
"""

import contextlib
import functools
import importlib
import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

import wandb

# wandb's own defaults are 90 s to start, and no limit to finish.
_TIMEOUTS = {"init_timeout": 15.0, "finish_timeout": 25.0}
_TEARDOWN_SECONDS = 3.0  # It usually takes a fraction of one.
# What wandb imports only to start a run, to log a figure, and to look for frames in it.
_LATE_IMPORTS = ("wandb.apis.public", "PIL.PngImagePlugin", "pandas")
_WANDB_NAMES = {"group": "run_group", "name": "run_name", "tags": "run_tags"}


class RunLog:
    """The orders that write to a W&B run."""

    def __init__(self, run: Any) -> None:
        self._run = run

    def define(self, name: str, axis: str | None) -> None:
        self._run.define_metric(name, step_metric=axis)

    def log(self, row: dict[str, float]) -> None:
        self._run.log(row)

    def conclude(self, summary: dict[str, Any], media: dict[str, str]) -> None:
        kinds: Any = {"gif": functools.partial(wandb.Video, format="gif"), "png": wandb.Image}
        self._run.log({key: kinds[path[-3:]](path) for key, path in media.items()})
        self._run.summary.update(summary)

    def keep(self, paths: list[str]) -> None:
        artifact = wandb.Artifact(f"flow-{self._run.id}", "model")
        for path in map(Path, paths):
            for file in path.rglob("*.pt") if path.is_dir() else [path]:
                artifact.add_file(str(file), file.relative_to(path.parent).as_posix())
        self._run.log_artifact(artifact)


class _Session(RunLog):
    def __init__(self) -> None:
        self._replies = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)  # What wandb prints must not pass for a reply.
        self._settings: dict[str, Any] = {}
        self._asked = "auto"
        super().__init__(None)

    def reply(self, **message: Any) -> None:
        try:
            print(json.dumps(message), file=self._replies, flush=True)
        except BrokenPipeError:  # The flow was killed, and what it logged is still worth sending.
            return

    def check(self, options: dict[str, Any], argv: list[str], pid: int) -> None:
        """Ask wandb whether it takes the options, and how it would log. Nothing is sent yet."""
        asked, sys.argv = options.pop("mode"), argv
        if self._settings and asked != self._asked:  # Its setup holds the previous run's mode.
            wandb.teardown()
        self._settings, self._asked = {}, asked
        for key, value in options.items():
            try:
                wandb.Settings(**(own := {_WANDB_NAMES.get(key, key): value} if value else {}))
            except (wandb.Error, ValueError) as error:
                reason = error.errors()[0]["msg"] if hasattr(error, "errors") else str(error)
                self.reply(refused=key, reason=reason.removeprefix("Value error, "))
                return
            self._settings |= own
        found = wandb.setup(None if asked == "auto" else wandb.Settings(mode=asked)).settings
        mode = found.mode
        if mode not in ("offline", "dryrun", "disabled") and not self._has_key(asked):
            mode = "offline"
        is_steered = bool(found.sweep_id or found.launch)  # An agent then names the run.
        project, entity = (
            getattr(found, key) if is_steered else options[key] or getattr(found, key)
            for key in ("project", "entity")
        )
        theirs = {name: getattr(found, name) for name in _TIMEOUTS}
        timeouts = _TIMEOUTS | {
            k: v for k, v in theirs.items() if v != getattr(wandb.Settings(), k)
        }
        place = {"project": project or "rieszflow", "entity": entity}
        self._settings |= place | timeouts | {"mode": mode, "program": argv[0], "x_stats_pid": pid}
        run_id = found.run_id if is_steered else None
        self.reply(mode=mode, place=place, run_id=run_id, timeout=sum(timeouts.values()))

    def start(self, run_id: str, folder: str, config: dict[str, Any]) -> None:
        def init(**changes: Any) -> Any:
            settings = wandb.Settings(
                **self._settings | changes,
                console="off",
                disable_git=True,
                finish_timeout_raises=True,
                stop_fn=lambda: self.reply(stop=True),
            )
            return wandb.init(
                id=run_id, resume="allow", dir=folder, config=config, settings=settings
            )

        try:
            self._run = init()
        except (wandb.Error, TimeoutError) as error:
            self.reply(notice=f"W&B could not go online, so it logs offline: {_brief(error)}")
            _drop_failed_run()
            self._run = init(mode="offline")
        if not (self._run.offline or self._run.disabled):
            self.reply(url=self._run.url)
        self.warm_up()

    def warm_up(self) -> None:
        """While nobody waits for it."""
        for name in _LATE_IMPORTS:
            with contextlib.suppress(ImportError):
                importlib.import_module(name)

    def finish(self, exit_code: int) -> None:
        if self._run is None:
            return
        run, self._run = self._run, None
        try:
            run.finish(exit_code=exit_code)
        except TimeoutError:
            folder = run.settings.sync_dir
            self.reply(notice=f"W&B stopped answering. To send the rest: wandb sync {folder}")

    def _has_key(self, asked: str) -> bool:
        try:
            if wandb.login(prompt=False, verify=False):
                return True
        except wandb.Error as error:
            self.reply(notice=f"W&B cannot use its key, so it logs offline: {_brief(error)}")
            return False
        if asked == "online":
            self.reply(notice="W&B has no key, so it logs offline. Run `wandb login` to go online.")
        return False


def _drop_failed_run() -> None:
    """Frees its id. Now and then wandb's service misses the order to end, so wait only so long."""
    teardown = threading.Thread(target=wandb.teardown, daemon=True)
    teardown.start()
    teardown.join(_TEARDOWN_SECONDS)


def _brief(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:300]


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # The flow says when the run ends.
        signal.signal(number, signal.SIG_IGN)
    session = _Session()
    try:
        for line in sys.stdin:
            order, arguments = json.loads(line)
            getattr(session, order)(**arguments)
            if order == "finish":
                session.reply(finished=True)
    except Exception as error:
        session.reply(notice=f"W&B failed, and the flow goes on without it: {_brief(error)}")
    finally:
        session.finish(exit_code=1)


if __name__ == "__main__":
    main()
    wandb.teardown()
    os._exit(0)  # The flow waits for this, and Python's own ending takes long.
