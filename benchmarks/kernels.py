"""The sums under other kernels: beside geomloss, as a user's own, and fast beside exact."""

import contextlib
import io
import sys
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from benchmarks.clouds import gaussians, gradient_of
from benchmarks.timing import medians, print_table
from rieszflow import kernels, mmd2
from rieszflow.base.clouds import Cloud
from rieszflow.pairsums.choice import choose_sums
from tests.kernel_cases import BOUNDED, EVERY
from tests.naive import relative_error

with contextlib.redirect_stdout(io.StringIO()):
    from geomloss import SamplesLoss


def _under(kernel: kernels.Kernel, method: str = "exact") -> Callable[[Tensor, Tensor], Tensor]:
    return lambda x, y: mmd2(x, y, kernel=kernel, method=method)


def beside_geomloss() -> Iterator[list[object]]:
    x, y = gaussians(6000, 2)
    for name, loss in (("gaussian", "gaussian"), ("laplace", "laplacian")):
        kernel, formula = BOUNDED[name]
        peers = [SamplesLoss(loss, blur=kernel.width, backend=b) for b in ("tensorized", "online")]
        losses = _under(kernel), _under(kernels.Radial(formula)), *peers
        calls = [gradient_of(own, x, y) for own in losses]
        with contextlib.redirect_stdout(io.StringIO()):  # KeOps prints as it compiles.
            (tensorized,) = medians(calls[2], rounds=1)
            ours, own, online = medians(*calls[:2], calls[3])
        times = (1e3 * seconds for seconds in (ours, own, tensorized, online))
        yield [name, *times, min(tensorized, online) / ours]


def fast_beside_exact() -> Iterator[list[object]]:
    """D² and its gradient. A singular kernel has none, so for it the interaction."""
    x, y = gaussians(100_000, 2)

    def call(kernel: kernels.Kernel, method: str) -> Callable[[], Tensor]:
        if not kernel.is_singular:
            return gradient_of(_under(kernel, method), x, y)
        sums = choose_sums(method, kernel, n=len(x), m=0, dim=2)
        return lambda: sums.interaction(Cloud.uniform(x)).gradient

    for name, (kernel, _) in EVERY.items():
        fast, exact, found = call(kernel, "fast"), call(kernel, "exact"), list[torch.Tensor]()
        (quick,) = medians(fast, rounds=3)
        (slow,) = medians(lambda exact=exact, found=found: found.append(exact()), rounds=1)
        yield [name, quick, slow, slow / quick, f"{relative_error(fast(), found[0].double()):.0e}"]


TABLES = {
    "peers": (
        ["kernel", "ours, ms", "as Radial, ms", "tensorized, ms", "online, ms", "speed-up"],
        beside_geomloss,
    ),
    "fast": (["kernel", "fast, s", "exact, s", "speed-up", "error"], fast_beside_exact),
}

if __name__ == "__main__":
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
