"""A user's own `nn.Module` as the network. docs/training.md has the contract."""

import contextlib
import copy
import functools
import inspect
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor, nn

from rieszflow.base.errors import InputError
from rieszflow.base.latents import directions
from rieszflow.base.streams import seeded_globally
from rieszflow.solvers.networks.base import Guess, Network, Transport
from rieszflow.solvers.networks.deep import DeepTransport
from rieszflow.solvers.networks.fingerprint import check_fingerprint, fingerprint
from rieszflow.solvers.networks.layers import load_into
from rieszflow.solvers.scales import Scales

_STEP_LOG = ContextVar[Callable[..., None] | None]("step_log", default=None)


@contextlib.contextmanager
def logging_to(log: Callable[..., None]) -> Iterator[None]:
    """Where a network's `self.log` goes. Outside of an update it goes nowhere."""
    token = _STEP_LOG.set(log)
    try:
        yield
    finally:
        _STEP_LOG.reset(token)


def can_log(module: nn.Module) -> bool:
    """Whether it is a LightningModule, without importing Lightning to ask."""
    return hasattr(type(module), "log_dict")


def _log(*arguments: Any, **options: Any) -> None:
    if log := _STEP_LOG.get():
        log(*arguments, **{"batch_size": 1} | options)


class UserNetwork(Network):
    """`module` is an instance to copy, or makes one from `arguments` and, if it takes it, `dim`."""

    name = "own"
    module: Any
    arguments: dict[str, Any] = {}

    @classmethod
    def of(cls, module: Any) -> "UserNetwork":
        if isinstance(module, functools.partial) and not module.args:
            return cls(module=module.func, arguments=module.keywords)
        return cls(module=module)

    def fresh(self, scales: Scales, splits: bool, generator: torch.Generator) -> Transport:
        with seeded_globally(generator.initial_seed()):
            network = Adapter(self.built(scales.dim), scales.dim)
        network.rescale_output(0)  # So that T starts as the identity.
        return network

    def restored(self, exported: dict[str, Any]) -> Transport:
        dim = exported["layout"]["dim"]
        with seeded_globally(0):
            network = Adapter(self.built(dim), dim)
        load_into(network, exported["tensors"])
        check_fingerprint(exported["layout"].get("fingerprint"), network.module, (dim,), (dim,))
        return network

    def parameter_count(self, scales: Scales) -> int:
        network = self.fresh(scales, False, torch.Generator())
        assert isinstance(network, Adapter)
        network.check_contract()
        return sum(tensor.numel() for tensor in network.state_dict().values())

    def built(self, dim: int) -> nn.Module:
        module = self._made(dim)
        for part in filter(can_log, module.modules()):
            vars(part)["log"] = _log
        return module

    def _made(self, dim: int) -> nn.Module:
        if isinstance(self.module, nn.Module):
            return copy.deepcopy(self.module)
        arguments = {
            name: value.built(dim) if isinstance(value, UserNetwork) else copy.deepcopy(value)
            for name, value in self.arguments.items()
        }
        # In torch's own layers, such as Softmax, `dim` is an axis.
        is_from_torch = getattr(self.module, "__module__", "").startswith("torch.")
        if "dim" in inspect.signature(self.module).parameters and not is_from_torch:
            arguments = {"dim": dim} | arguments
        try:
            module = self.module(**arguments)
        except TypeError as error:
            raise InputError(f"network cannot be built: {error}.") from None
        if not isinstance(module, nn.Module):
            raise InputError(f"network gave a {type(module).__name__}: give a torch.nn.Module.")
        return module


class Adapter(DeepTransport):
    """v(x̃, z) = module(x̃, z)/√d + s(‖z‖) · z/‖z‖.

    The learned quadratic s explodes an atom evenly in all directions, which a plain network needs
    thousands of updates to learn.
    """

    def __init__(self, module: nn.Module, dim: int) -> None:
        if any(isinstance(p, nn.UninitializedParameter) for p in module.parameters()):
            name = type(module).__name__
            raise InputError(f"The network {name} has lazy layers: give each its number of inputs.")
        super().__init__(module, dim, trends=3)
        self._unnamed: list[nn.Linear] = []
        layer = self.output_layer
        if layer is not None and not (isinstance(layer, nn.Linear) and layer.out_features == dim):
            raise InputError(f"The network's output_layer must be an nn.Linear with {dim} outputs.")

    @torch.no_grad()
    def check_contract(self) -> None:
        name, x = type(self.module).__name__, torch.zeros(3, self.dim, dtype=torch.float32)
        needs = f"it must map x and z of shape (n, {self.dim}) to a tensor of that shape"
        try:
            with seeded_globally(0):
                output = self.module.cpu().eval()(x, x.clone())
        except (TypeError, RuntimeError) as error:
            raise InputError(f"The network {name} failed ({error}): {needs}.") from None
        if not isinstance(output, Tensor) or output.shape != x.shape:
            found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise InputError(f"The network {name} returned {found} for n = 3: {needs}.")

    @property
    def output_layer(self) -> nn.Linear | None:
        return super().output_layer or next(iter(self._unnamed), None)

    @torch.no_grad()
    def begin(self, particles: Tensor, z: Tensor, guess: Guess) -> None:
        """A linear layer whose output is the result is the output layer, also without that name."""
        with self.eval().recording() as calls:
            result = self.module(z[:2], z[:2])
        if self.is_linear:  # A fit behind a batch norm would not hold in training.
            self._unnamed = [layer for layer, (_, output) in calls.items() if output.equal(result)]
        super().begin(particles, z, guess)

    def trends(self, x: Tensor, z: Tensor) -> list[Tensor]:
        quantile = torch.erf(z.norm(dim=1, keepdim=True) - (self.dim - 0.5) ** 0.5)  # About.
        # On a line z/‖z‖ has two values, which would make two atoms that no gradient parts.
        direction = directions(z) if self.dim > 1 else z
        return [direction, quantile * direction, quantile**2 * direction]

    def layout(self) -> dict[str, Any]:
        shape = (self.dim,)
        return {"dim": self.dim, "fingerprint": fingerprint(self.module, shape, shape)}
