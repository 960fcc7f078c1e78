"""Weights & Biases: one run a job, and never a prompt."""

import contextlib
import netrc
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlparse

from rieszflow.controller import FlowState, Observer
from rieszflow.environment import environment
from rieszflow.schedules import Step
from rieszflow.schemes.base import Outcome
from rieszflow.settings import Settings, notices
from rieszflow.storage.history import History

_LOSSES_PER_STEP = 10
_MOST_ROWS = 1000


class Wandb(Settings):
    """The `logger` group. The mode `auto` is online only for a user who has logged in."""

    project: str = "rieszflow"
    entity: str | None = None
    group: str | None = None
    name: str | None = None
    tags: list[str] = []
    mode: Literal["auto", "online", "offline"] = "auto"

    def resolved_mode(self) -> str:
        asked = os.environ.get("WANDB_MODE", "online") if self.mode == "auto" else self.mode
        if asked in ("offline", "dryrun", "disabled"):
            return asked.replace("dryrun", "offline")
        if not _logged_in() and self.mode == "online":
            notices.warning("W&B has no key, so it logs offline. Run `wandb login` to go online.")
        return "online" if _logged_in() else "offline"


class Dashboard(Observer):
    """Logs metrics against the flow's time, and the inner loss against the count of updates."""

    def __init__(self, run: Any, history: History) -> None:
        self.run, self.history, self._stride, self._last = run, history, 1, 0
        run.define_metric("time")
        run.define_metric("iteration")
        run.define_metric("inner/*", step_metric="iteration")

    def flow_began(self, state: FlowState, steps: Sequence[Step]) -> None:
        self._last = state.step + len(steps)
        self._stride = 1 + self._last // _MOST_ROWS
        for name in self.history.rows[0].keys() - {"time"}:
            self.run.define_metric(name, step_metric="time")
        if state.step == 0:
            self.run.log(dict(self.history.rows[0]))

    def step_ended(self, state: FlowState, outcome: Outcome) -> None:
        if state.step % self._stride and state.step != self._last:
            return
        count = len(outcome.losses)
        for index in reversed(range(count - 1, -1, -max(5, count // _LOSSES_PER_STEP))):
            iteration = state.iterations - count + index + 1
            self.run.log({"iteration": iteration, "inner/loss": outcome.losses[index]})
        self.run.log(dict(self.history.rows[-1]))

    def conclude(self, summary: dict[str, Any], run_dir: Path) -> None:
        import wandb

        media: dict[str, Any] = {}
        for key, name in (
            ("flow", "flow.png"),
            ("curves", "metrics.png"),
            ("animation", "flow.gif"),
        ):
            if (path := run_dir / name).exists():
                is_video = path.suffix == ".gif"
                media[key] = (
                    wandb.Video(str(path), format="gif") if is_video else wandb.Image(str(path))
                )
        self.run.log(media)
        self.run.summary.update(summary)


@contextlib.contextmanager
def open_dashboard(
    settings: Wandb, run_dir: Path, run_id: str, config: dict[str, Any], history: History
) -> Iterator[Dashboard]:
    """The run ends with the block, as failed if the block raises."""
    mode = settings.resolved_mode()
    quiet = {"WANDB_MODE": mode, "WANDB_SILENT": "true", "WANDB_ERROR_REPORTING": "false"}
    with environment(quiet):  # Read at first use, so set before the import.
        import wandb

        def start(mode: Any) -> Any:
            return wandb.init(
                **settings.model_dump(exclude={"mode"}),
                mode=mode,
                id=run_id,
                resume="allow" if mode == "online" else None,
                dir=run_dir,
                config=config,
                settings=wandb.Settings(console="off", disable_git=True, init_timeout=30),
            )

        try:
            run = start(mode)
        except wandb.Error as error:
            notices.warning(f"W&B could not go online, so it logs offline: {error}")
            run = start("offline")
        exit_code = 1
        try:
            yield Dashboard(run, history)
            exit_code = 0
        finally:
            run.finish(exit_code=exit_code)
            wandb.teardown()


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for name in (os.environ.get("NETRC") or "~/.netrc", "~/_netrc"):
        with contextlib.suppress(OSError, netrc.NetrcParseError):
            if host in netrc.netrc(Path(name).expanduser()).hosts:
                return True
    return False
