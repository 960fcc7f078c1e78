"""What the JKO steps of all generators share. A step is kept if the held-out rows gain by it."""

import copy
from abc import abstractmethod

from torch import Tensor, nn

from rieszflow.applications.samplers.sampler_step import SamplerStep
from rieszflow.solvers.networks.layers import load_into


class GeneratorStep(SamplerStep):
    """The flow goes on from its latest step, but the run's result is its best so far."""

    @abstractmethod
    def scores(self) -> Tensor:
        """Of each held-out row. Lower is better."""

    def restore(self, part: nn.Module | None = None) -> None:
        """`part` is that of the generator whose weights are stored, if it is not the `network`."""
        self.best = self.scores() if self.state.scores is None else self.state.scores
        if self.state.residual:
            load_into(part or self.network, self.state.residual)
        self.before = [copy.deepcopy(self.network).eval()]  # Gₖ, which is not to be a submodule.
