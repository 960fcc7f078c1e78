"""What a run's observers hear beyond a flow's steps."""

from typing import NamedTuple

from rieszflow.solvers.flow.state import FlowState, Observer
from rieszflow.solvers.task import Outcome


class Round(NamedTuple):
    """One of the `total` trainings of a stage, which makes a sampler's start."""

    stage: str
    number: int
    total: int


class RunObserver(Observer):
    def round_ended(self, state: FlowState, own: Round, outcome: Outcome) -> None:
        """It has replaced the flow's start by `state`."""
