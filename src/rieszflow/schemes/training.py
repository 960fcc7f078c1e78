"""How much each step trains."""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from rieszflow.core.settings import Count, Natural, Positive, Settings
from rieszflow.schemes.base import Task


@dataclass(frozen=True)
class Effort:
    iterations: int
    batch_size: int
    learning_rate: float
    decay: bool

    def rate_at(self, iteration: int) -> float:
        """A short warm-up, then a cosine down to 0."""
        if not self.decay:
            return self.learning_rate
        warm_up = min(1, (iteration + 1) / (1 + self.iterations / 20))
        return (
            self.learning_rate * warm_up * math.cos(math.pi / 2 * iteration / self.iterations) ** 2
        )


class Training(Settings):
    """The `training` group.

    `first_iterations` applies to the `first_steps` first steps, and to any that starts at atoms.
    """

    iterations: Count | None = None
    first_iterations: Count | None = None
    first_steps: Natural = 0
    batch_size: Annotated[Count, Field(ge=2)] | None = None
    learning_rate: Positive | None = None
    decay: bool = True

    def effort(self, task: Task, usual: int, singular: bool, width: int) -> Effort:
        count, dim = task.particles.shape
        iterations = self.iterations or usual
        if singular or task.number <= self.first_steps:
            iterations = self.first_iterations or (
                4 * self.iterations if self.iterations else 1000 if dim < 8 else 300
            )
        batch_size = min(count, self.batch_size or max(256, min(6000, 2**15 // dim)))
        return Effort(
            iterations, batch_size, self.learning_rate or 0.6 / max(32, width), self.decay
        )
