"""The W&B logger that a step's Trainer, its callbacks and its network find."""

from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import WandbLogger

from rieszflow.runs.observers.dashboard import Dashboard


class StepLogger(WandbLogger):
    """It logs into the dashboard's run, against the count of all steps' updates."""

    name, version, save_dir = "", "", None  # So callbacks write into the run's own folder.

    def __init__(self, dashboard: Dashboard) -> None:
        super().__init__(experiment=dashboard.run)
        self._dashboard = dashboard

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._dashboard.log({**metrics, "iteration": step or 0}, "iteration")

    def log_hyperparams(self, *arguments: Any, **options: Any) -> None:
        """A step's arguments hold the user's data, and the run has logged its config."""
