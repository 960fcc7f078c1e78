"""Finds the tensors that a user's function reads beside its arguments, such as a module's weights.

A custom autograd function must be handed all tensors that it is to be differentiated in.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode


def captured_tensors(function: Callable[..., Any], *arguments: Tensor) -> list[Tensor]:
    """Calls it once. These are the tensors of floats that it used, but neither got nor made."""
    with torch.no_grad(), _Recording(arguments) as recording:
        function(*arguments)
    return recording.captured


class Substituting(TorchFunctionMode):
    """Within it, torch's operations see the `others` in place of the `captured` tensors."""

    def __init__(self, captured: Sequence[Tensor], others: Sequence[Tensor]) -> None:
        super().__init__()
        self._others = dict(zip(map(id, captured), others, strict=True))

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        args, kwargs = _mapped(lambda x: self._others.get(id(x), x), (args, kwargs or {}))
        return func(*args, **kwargs)


class _Recording(TorchFunctionMode):
    def __init__(self, arguments: Sequence[Tensor]) -> None:
        super().__init__()
        self.captured: list[Tensor] = []
        self._seen = {id(x): x for x in arguments}  # Kept alive, so that no id is used again.

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        _mapped(self._read, (args, kwargs or {}))
        result = func(*args, **kwargs or {})
        _mapped(lambda x: self._seen.setdefault(id(x), x), result)
        return result

    def _read(self, x: Tensor) -> None:
        if id(x) not in self._seen and x.is_floating_point():
            self.captured.append(self._seen.setdefault(id(x), x))


def _mapped(change: Callable[[Tensor], Any], value: Any) -> Any:
    if isinstance(value, Tensor):
        return change(value)
    if isinstance(value, dict):
        return {key: _mapped(change, item) for key, item in value.items()}
    if isinstance(value, list | tuple) and not isinstance(value, torch.Size):
        items = [_mapped(change, item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return value
