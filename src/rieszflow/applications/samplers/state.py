"""What the generative scheme carries from one training to the next."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from rieszflow.solvers.memory import State

Weights = dict[str, Tensor]


@dataclass(frozen=True, eq=False)
class GenerativeState(State):
    seed: int
    training: Tensor  # The positions of the rows to train on.
    held: Tensor  # Those of the held-out rows, each as often as it weighs.
    fits: int = 0  # Rounds and steps so far. Each has its own random stream.
    held_out_mmd2: float = math.nan

    autoencoder: Weights | None = None  # During its stage. Then it is a part of the generator.
    generator: dict[str, Any] | None = None  # The best so far, as `Generator.export` gives it.
    cells: Tensor | None = None  # Each training row's component, in a mixture of cells.
    untrained: Weights | None = None  # The conditional mixture, from which each trial starts.
    trial: int = 0  # The best trial.
    lowest: float = math.inf  # Its negative log-likelihood on the held-out rows.

    skews_alone: bool = True  # Whether JKO steps still train only the skew map, if there is one.
    residual: Weights | None = None  # The trained part after the latest step, if it is not kept.
    scores: Tensor | None = None  # The best score of each held-out row.
    idle: int = 0  # Steps since that last fell.
    kept_step: int = 0  # The step that gave `generator`.
    start: dict[str, Any] | None = None  # The generator before its first step.
    first_score: float = math.nan  # The mean of that one's scores.
    kept_score: float = math.nan  # That of `generator`, if a step gave it.
