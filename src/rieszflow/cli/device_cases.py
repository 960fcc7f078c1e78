"""The cases of `rieszflow-check`."""

import contextlib
import logging
import math
import platform
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from rieszflow.api import flow
from rieszflow.applications.globe import Sphere
from rieszflow.applications.samplers.scheme import Generative
from rieszflow.base.radial import Gaussian
from rieszflow.base.settings import notices
from rieszflow.base.streams import stream
from rieszflow.pairsums.discrepancy import mmd2
from rieszflow.runs.outputs import versions
from rieszflow.solvers.schemes.backward import Backward
from rieszflow.solvers.schemes.forward import Forward

_ROUNDING = 1e-3  # Of a result that has no randomness.
_NOISE = 0.1  # Of one from training, for which each device draws its own latents.
_BRIEFLY: Any = {"training": {"iterations": 20}}


class Line(NamedTuple):
    case: str
    device: str
    difference: float  # From the CPU's result, relative to that.
    allowed: float
    seconds: float
    error: str = ""


def machine() -> str:
    packages = (f"{name} {number}" for name, number in versions().items())
    gpus = [torch.cuda.get_device_name(k) for k in range(torch.cuda.device_count())]
    return (
        f"{', '.join(packages)}, {platform.platform()}\n"
        f"CUDA {torch.version.cuda}: {', '.join(gpus) or 'no GPU, so the CPU only repeats itself'}"
    )


def compared() -> Iterator[Line]:
    devices = [torch.device("cuda", k) for k in range(torch.cuda.device_count())]
    for name, (case, allowed) in _CASES.items():
        with _quietly():
            truth = case(torch.device("cpu"))
        for device in devices or [torch.device("cpu")]:
            start, difference, error = time.perf_counter(), math.nan, ""
            try:
                with _quietly(), torch.cuda.device(device if devices else -1):
                    difference = float((case(device).cpu() - truth).norm() / truth.norm())
            except Exception as fault:
                error = f"FAILED: {type(fault).__name__}: {fault}".splitlines()[0]
            yield Line(name, str(device), difference, allowed, time.perf_counter() - start, error)


def _points(device: torch.device, dim: int, shift: int = 0) -> Tensor:
    return (torch.randn(200, dim, generator=stream("check", shift)) + shift).to(device)


def _gradient(device: torch.device, dim: int, **options: Any) -> Tensor:
    x = _points(device, dim).requires_grad_()
    return torch.autograd.grad(mmd2(x, _points(device, dim, 1), seed=0, **options), x)[0]


def _moves(device: torch.device, scheme: Any, dim: int = 2, **options: Any) -> Tensor:
    start, times = (
        _points(device, dim),
        {"t_end": 3} if scheme == "minimize" else {"tau": 0.3, "t_end": 0.6},
    )
    path = flow(_points(device, dim, 1), scheme, init=start, **times, **options).trajectory
    return path[-1] - path[0]


def _sample_means(device: torch.device, is_conditional: bool) -> Tensor:
    x = _points(device, 1, 3)
    given = x.cpu() + _points(torch.device("cpu"), 1) / 3 if is_conditional else None
    result = flow(x, Generative(**_BRIEFLY), 20, given=given, t_end=4)
    return result.sample(2000, given=3.0 if is_conditional else None).mean(0)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Such short runs are poor, and would say so."""
    level = notices.level
    notices.setLevel(logging.ERROR)
    try:
        yield
    finally:
        notices.setLevel(level)


_CASES: dict[str, tuple[Callable[[torch.device], Tensor], float]] = {
    "exact sums, d=2": (partial(_gradient, dim=2), _ROUNDING),
    "exact sums, d=50": (partial(_gradient, dim=50), _ROUNDING),
    "fast sums": (partial(_gradient, dim=2, method="fast"), _ROUNDING),
    "sliced sums": (partial(_gradient, dim=5, method="sliced"), _ROUNDING),
    "Gaussian kernel": (partial(_gradient, dim=5, kernel=Gaussian()), _ROUNDING),
    "particle": (partial(_moves, scheme="particle"), _ROUNDING),
    "particle on a sphere": (partial(_moves, scheme="particle", dim=3, domain=Sphere()), _ROUNDING),
    "minimize": (partial(_moves, scheme="minimize"), _ROUNDING),
    "backward": (partial(_moves, scheme=Backward(**_BRIEFLY)), _NOISE),
    "forward": (partial(_moves, scheme=Forward(**_BRIEFLY)), _NOISE),
    "generative": (partial(_sample_means, is_conditional=False), _NOISE),
    "posterior": (partial(_sample_means, is_conditional=True), _NOISE),
}
