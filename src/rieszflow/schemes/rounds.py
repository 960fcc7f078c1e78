"""How long a step trains: in rounds, until its residual is small or stops falling."""

from dataclasses import dataclass
from typing import NamedTuple

LEAST_UPDATES = 10  # Of a round. In fewer, Adam's moments are still unsettled.
_FALL = 0.8  # A residual that a round has cut to this share is still falling.
_RAREST = 32  # Where training gains nothing, it is tried again after so many steps.


class Standing(NamedTuple):
    """The network's distance from the step's minimiser over the move, and its objective."""

    residual: float
    value: float


@dataclass
class Rounds:
    """Each round has its own warm-up and decay, as only a decayed rate shows what it has gained."""

    length: int
    usual: int
    start: int = 0
    has_gained: bool = False

    @classmethod
    def of(cls, effort: float, usual: int) -> "Rounds":
        """`effort` is the share of the `usual` updates that the steps so far have needed."""
        return cls(max(min(usual, LEAST_UPDATES), round(effort * usual)), usual)

    def shorten(self, share: float) -> None:
        self.length = min(self.length, Rounds.of(share, self.usual).length)

    def is_due(self, effort: float, step: int) -> bool:
        """An effort of less than a round is a round in every few steps."""
        return step % max(1, round(self.length / (effort * self.usual))) == 0

    def goes_on(self, before: Standing, now: Standing, notable: float, least: float) -> bool:
        """After a round: whether another of twice its length follows.

        Where noise in the force dominates the residual, only a `notable` fall of the objective
        shows progress. A fall of no more than `least` is not worth it.
        """
        gain = before.value - now.value
        is_falling = now.residual < _FALL * before.residual or gain > notable
        self.has_gained = is_falling and gain > least
        if not self.has_gained or self.start + 3 * self.length > self.usual:
            return False
        self.start, self.length = self.start + self.length, 2 * self.length
        return True

    def next_effort(self, effort: float) -> float:
        least = min(1, LEAST_UPDATES / self.usual)
        spent = min(effort, least) if self.length <= LEAST_UPDATES else self.length / self.usual
        return min(1.0, max(least / _RAREST, spent * (2 if self.has_gained else 0.5)))
