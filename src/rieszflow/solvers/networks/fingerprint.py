"""Notices a user's network whose code has changed since its weights were stored."""

import copy

import torch
from torch import nn

from rieszflow.base.errors import InputError
from rieszflow.base.streams import seeded_globally

_ROWS = 4
_KEPT_NUMBERS = 32
_SAME = 1e-2  # Relative: above the rounding of another machine, also in bfloat16 products.


@torch.no_grad()
def fingerprint(module: nn.Module, *shapes: tuple[int, ...]) -> list[float]:
    """Some of its outputs on the CPU, for fixed inputs whose rows have these shapes."""
    if not all(tensor.is_cpu for tensor in module.state_dict().values()):
        module = copy.deepcopy(module).cpu()
    rows = (torch.arange(_ROWS * torch.Size(shape).numel()).view(_ROWS, *shape) for shape in shapes)
    inputs = [(block * (1.0 + k)).float().sin() for k, block in enumerate(rows)]
    with seeded_globally(0):
        output = module.eval()(*inputs).flatten()
    return output[:: 1 + len(output) // _KEPT_NUMBERS].tolist()


def check_fingerprint(
    stored: list[float] | None, module: nn.Module, *shapes: tuple[int, ...]
) -> None:
    """Runs before format 5 have none."""
    if not stored:
        return
    then, now = torch.tensor(stored), torch.tensor(fingerprint(module, *shapes))
    if then.shape != now.shape or (now - then).norm() > _SAME * then.norm():
        raise InputError(
            f"With the stored weights, {type(module).__name__} now gives other outputs than it did "
            "in the run: bring back the code that the run trained."
        )
