"""Which network a step trains."""

from typing import Any

from rieszflow.base.coincidence import atom_labels
from rieszflow.base.errors import InputError, SettingError
from rieszflow.problem.target import Kind
from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.choice import Auto, as_network
from rieszflow.solvers.networks.mlp import Mlp
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.steps.atoms import starts_at_atoms
from rieszflow.solvers.task import Task
from rieszflow.solvers.training.settings import FULL_UPDATES, Training


def chosen_network(network: Network, training: Training, precision: str = "32-true") -> Network:
    """`network=auto` is the MLP if a key is set that only a deep network can use."""
    is_deep = training.is_stochastic or precision != "32-true"
    return Mlp() if isinstance(network, Auto) and is_deep else network


def check_smooth(settings: Network) -> None:
    if not isinstance(settings, Auto):
        raise InputError(
            "An internal energy needs an invertible network, and has its own: drop network, the "
            "precision and Adam's keys in training, or use scheme=particle."
        )


def fresh_network(settings: Network, task: Task, explodes: bool) -> Transport:
    if task.energy.diffuses:
        check_smooth(settings)
        return SmoothTransport(task.scales.dim).to(task.particles.device)
    atoms = int(atom_labels(task.particles).max()) + 1 if explodes else 0
    network = settings.fresh(task.scales, atoms, task.shared_stream("network"))
    return network.to(task.particles.device)


def single_network(task: Task, network: Any, training: Any) -> tuple[Transport, Training, int]:
    """For a step outside a flow: its network, its `Training`, and its number of updates."""
    training = training if isinstance(training, Training) else Training(**training or {})
    try:
        settings = chosen_network(as_network(network), training)
    except ValueError as error:
        raise SettingError("network", f" is not allowed: {error}.") from None
    target, explodes = task.energy.scene.given_target, starts_at_atoms(task)
    settings = settings.suited_to(target.kind if target else Kind())
    settings.parameter_count(task.scales)  # This checks a user's network against the contract.
    network = fresh_network(settings, task, explodes)
    return network, training, training.updates(FULL_UPDATES, task, explodes, network)
