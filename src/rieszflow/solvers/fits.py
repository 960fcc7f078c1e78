"""What the Trainers of a run share, so that to callbacks and loggers they look like one fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(eq=False)
class Fits:
    """Each call of `Trainer.fit` is one epoch of it."""

    updates: int = 0
    epochs: int = 0
    should_stop: bool = False  # A callback has asked to end the flow.
    seconds: float = 0.0  # As Lightning's `Timer` has counted them.
    metrics: Mapping[str, float] = field(default_factory=dict)  # The flow's latest, to monitor.
    loggers: list[Any] = field(default_factory=list)  # Lightning's, on the first rank.
    idle_trainer: tuple[dict[str, Any], Any] | None = None  # Its options, and the Trainer itself.

    def log(self, metrics: Mapping[str, float], update: int) -> None:
        for logger in self.loggers:
            logger.log_metrics(metrics, update)
