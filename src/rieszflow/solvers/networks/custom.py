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
from rieszflow.base.streams import seeded_globally
from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.deep import DeepTransport, least_squares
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

    module: Any
    arguments: dict[str, Any] = {}

    @classmethod
    def of(cls, module: Any) -> "UserNetwork":
        if isinstance(module, functools.partial) and not module.args:
            return cls(module=module.func, arguments=module.keywords)
        return cls(module=module)

    def fresh(self, scales: Scales, atoms: int, generator: torch.Generator) -> Transport:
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
        network = self.fresh(scales, 0, torch.Generator())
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
        inputs = [p[0].numel() for p in module.parameters() if _is_matrix(p)]
        super().__init__(dim, max(inputs, default=1))
        self.module = module.float()
        self.scatter = nn.Parameter(torch.zeros(3, dtype=torch.float32))
        self.has_output_layer = (layer := getattr(module, "output_layer", None)) is not None
        if layer is not None and not (isinstance(layer, nn.Linear) and layer.out_features == dim):
            raise InputError(f"The network's output_layer must be an nn.Linear with {dim} outputs.")

    @torch.no_grad()
    def check_contract(self) -> None:
        name, x = type(self.module).__name__, torch.zeros(3, self.dim, dtype=torch.float32)
        needs = f"it must map x and z of shape (n, {self.dim}) to a tensor of that shape"
        if not all(_is_known(parameter) for parameter in self.parameters()):
            raise InputError(f"The network {name} has lazy layers: give each its number of inputs.")
        try:
            with seeded_globally(0):
                output = self.module.cpu().eval()(x, x.clone())
        except (TypeError, RuntimeError) as error:
            raise InputError(f"The network {name} failed ({error}): {needs}.") from None
        if not isinstance(output, Tensor) or output.shape != x.shape:
            found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise InputError(f"The network {name} returned {found} for n = 3: {needs}.")

    def output(self, features: Tensor, z: Tensor) -> Tensor:
        z, quantile, direction = self.polar(z)
        drift: Tensor = self.module(features, z) * self.dim**-0.5
        constant, linear, square = self.scatter
        return drift + (constant + quantile * (linear + quantile * square)) * direction

    def layout(self) -> dict[str, Any]:
        shape = (self.dim,)
        return {"dim": self.dim, "fingerprint": fingerprint(self.module, shape, shape)}

    @torch.no_grad()
    def rescale_output(self, factor: float, scatter: float = 0.0) -> None:
        if self.has_output_layer:
            for parameter in self._layer.parameters():
                parameter.mul_(factor)
        self.scatter.mul_(factor)[0].add_(scatter)

    @torch.no_grad()
    def fit_output(self, features: Tensor, z: Tensor, wanted: Tensor) -> None:
        if not self.has_output_layer or self._layer.bias is None:
            return
        seen: list[Tensor] = []
        hook = self._layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
        with hook, torch.compiler.set_stance("force_eager"):  # A compiled graph skips new hooks.
            error = (wanted - self.output(features, z)) * self.dim**0.5
        if not seen:
            raise InputError("The network never calls its output_layer: call it, or rename it.")
        weight, bias = least_squares(seen[-1], error)
        self._layer.weight += weight
        self._layer.bias += bias

    def output_weights(self) -> list[nn.Parameter]:
        return [self._layer.weight] if self.has_output_layer else []

    @property
    def _layer(self) -> Any:
        return self.module.output_layer


def _is_known(parameter: nn.Parameter) -> bool:
    return not isinstance(parameter, nn.parameter.UninitializedParameter)


def _is_matrix(parameter: nn.Parameter) -> bool:
    return _is_known(parameter) and parameter.ndim > 1
