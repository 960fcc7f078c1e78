"""Weights & Biases: one run a job, never a prompt, and no failure that stops a flow."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from rieszflow.base.errors import SettingError
from rieszflow.base.settings import Settings, notices
from rieszflow.runs.privacy import has_own_data, numbers_only, settings_only

# wandb's own defaults are 90 s to start, and no limit to finish.
_TIMEOUTS = {"init_timeout": 15.0, "finish_timeout": 25.0}
_TEARDOWN_SECONDS = 3.0  # It usually takes a fraction of one, but now and then never returns.
_WANDB_NAMES = {"group": "run_group", "name": "run_name", "tags": "run_tags"}
_LOADED = ("checkpoint/**/*.pt", "summary.json", "config.yaml")  # What `rieszflow.load` reads.
_CURVES = {"curves": "metrics.png", "convergence": "convergence.png"}
_PICTURES = {
    "flow": "flow.png",
    "animation": "flow.gif",
    "density": "density.png",
    "samples": "samples.png",
    "calibration": "calibration.png",
}


class Wandb(Settings):
    """The `logger` group. What is left as None or `auto` is for wandb's own settings to say."""

    project: str | None = None
    entity: str | None = None
    group: str | None = None
    name: str | None = None
    tags: list[str] = []
    mode: Literal["auto", "online", "offline"] = "auto"
    data: bool = False
    artifact: bool = False


class Dashboard:
    """One W&B run. As a context it ends that run, as failed if the block raises.

    A run that the calling program has opened is left alone, unless a sweep's agent looks for its
    metric there.
    """

    run: Any = None

    def __init__(self, settings: Wandb) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # Or it reports to Sentry.
        import wandb

        self._settings, self._axes = settings, set[str]()
        self._owns_service = "WANDB_SERVICE" not in os.environ
        self._options = _checked(settings)
        asked: Any = {} if settings.mode == "auto" else {"mode": settings.mode}
        quiet = wandb.Settings(silent=True, **asked)  # Its greeting would wait for the server.
        found = wandb.setup(quiet if self._owns_service else None).settings
        is_steered = bool(found.sweep_id or found.launch)  # An agent then names the run.
        self._trial = wandb.run if wandb.run and (is_steered or wandb.run.sweep_id) else None
        self.run_id = found.run_id if is_steered else None
        project, entity = (
            (not is_steered and getattr(settings, key)) or getattr(found, key)
            for key in ("project", "entity")
        )
        self.place = {"project": project or "rieszflow", "entity": entity}
        self._mode = found.mode if settings.mode == "auto" else settings.mode
        for name, seconds in _TIMEOUTS.items():
            is_set = getattr(found, name) != getattr(wandb.Settings(), name)
            self._options[name] = getattr(found, name) if is_set else seconds

    def __enter__(self) -> "Dashboard":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if self.run and not self._trial:
            with self._guarded(f"To send the rest: wandb sync {self.run.settings.sync_dir}"):
                self.run.finish(exit_code=int(kind is not None))
        if self._owns_service:  # So that the next run reads wandb's settings anew.
            (teardown := threading.Thread(target=_end_service, daemon=True)).start()
            teardown.join(_TEARDOWN_SECONDS)

    def open(self, run_dir: Path | None, run_id: str, config: dict[str, Any]) -> None:
        if self._settings.artifact and run_dir is None:
            raise SettingError("logger.artifact", " logs the run's folder: give an output_dir.")
        self._may_show = self._settings.data or not has_own_data(config)
        if self._settings.artifact and not self._may_show:
            raise SettingError("logger.artifact", " would send your data: add logger.data=true.")
        config = config if self._may_show else settings_only(config)
        with self._guarded():
            if self._trial:  # Under a key of its own, as the agent locks those that it sweeps.
                self._trial.config.update({"rieszflow": config}, allow_val_change=True)
            self.run = self._trial or self._started(run_dir or Path.cwd(), run_id, config)

    def log(self, row: Mapping[str, float], axis: str) -> None:
        if self.run:
            with self._guarded():
                for name in row.keys() - self._axes:
                    self.run.define_metric(name, step_metric=None if name == axis else axis)
                self._axes |= row.keys()
                self.run.log(dict(row))

    def conclude(self, summary: dict[str, Any], run_dir: Path | None) -> None:
        import wandb

        if not self.run:
            return
        names = _CURVES | _PICTURES if self._may_show else _CURVES
        paths = {key: run_dir / name for key, name in names.items()} if run_dir else {}
        media: Any = {".gif": functools.partial(wandb.Video, format="gif"), ".png": wandb.Image}
        with self._guarded():
            self.run.log({k: media[p.suffix](str(p)) for k, p in paths.items() if p.exists()})
            self.run.summary.update(summary if self._may_show else numbers_only(summary))
            if run_dir and self._settings.artifact:
                artifact = wandb.Artifact(f"flow-{self.run.id}", "model")
                for file in (file for pattern in _LOADED for file in run_dir.glob(pattern)):
                    artifact.add_file(str(file), file.relative_to(run_dir).as_posix())
                self.run.log_artifact(artifact)

    def _started(self, folder: Path, run_id: str, config: dict[str, Any]) -> Any:
        import wandb

        def init(mode: Any) -> Any:
            settings = wandb.Settings(
                **self._options | self.place, mode=mode, silent=True, console="off",
                disable_git=True, finish_timeout_raises=True, reinit="create_new",
            )  # fmt: skip
            return wandb.init(
                id=run_id, resume="allow", dir=folder, config=config, settings=settings
            )

        if self._mode in ("offline", "dryrun", "disabled"):
            return init(self._mode)
        try:
            if not wandb.run.offline if wandb.run else wandb.login(prompt=False, verify=False):
                print(f"W&B shows this run at {(run := init(self._mode)).url}", file=sys.stderr)
                return run
            if self._settings.mode == "online":
                notices.warning("W&B has no key, so it logs offline: run `wandb login`.")
        except (wandb.Error, TimeoutError) as error:
            notices.warning(f"W&B could not go online, so it logs offline: {_brief(error)}")
        return init("offline")

    @contextlib.contextmanager
    def _guarded(self, remedy: str = "The flow goes on without it.") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            notices.warning(f"W&B stopped ({_brief(error)}). {remedy}")
            self.run = None


def _checked(settings: Wandb) -> dict[str, Any]:
    """The keys under wandb's names, if it allows their values."""
    import wandb

    options: dict[str, Any] = {}
    for key, value in settings.model_dump(exclude={"mode", "data", "artifact"}).items():
        options |= {_WANDB_NAMES.get(key, key): value} if value else {}
        try:
            wandb.Settings(**options)
        except (wandb.Error, ValueError) as error:
            reason = error.errors()[0]["msg"] if hasattr(error, "errors") else error
            raise SettingError(f"logger.{key}", f"={value!r} is not allowed: {reason}.") from None
    return options


def _end_service() -> None:
    with contextlib.suppress(Exception):  # It has crashed, which the run has said.
        sys.modules["wandb"].teardown()


def _brief(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:300]
