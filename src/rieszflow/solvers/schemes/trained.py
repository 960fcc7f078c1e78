"""What the schemes that train a network have in common."""

import importlib
from typing import Annotated, Self

from pydantic import BeforeValidator, Field

from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.networks.choice import Auto, as_network
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.trainer_settings import TrainerSettings
from rieszflow.solvers.training.settings import Training


class TrainedScheme(Scheme):
    """In a config, `network` and `training` are separate groups, and not the scheme's keys."""

    network: Annotated[Network, BeforeValidator(as_network), Field(exclude=True)] = Auto()
    training: Annotated[Training, Field(exclude=True)] = Training()

    def suited_to(self, energy: Energy, scales: Scales, trainer: TrainerSettings) -> Self:
        """With the network for this problem."""
        return self.model_copy(update={"network": self.network.suited_to(energy.scene.kind)})

    def check_trainer(self, trainer: TrainerSettings) -> None:
        if trainer.callbacks:
            from rieszflow.solvers.training.one_fit import check_callbacks

            check_callbacks(trainer.callbacks)

    def warm_up(self) -> None:
        importlib.import_module("rieszflow.solvers.training.fit")
