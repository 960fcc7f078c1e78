"""Value and gradient of `mmd2` in float32, beside geomloss."""

import contextlib
import io
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import torch

from benchmarks.clouds import gaussians, gradient_error, gradient_of
from benchmarks.timing import medians, print_table
from rieszflow import mmd2

with contextlib.redirect_stdout(io.StringIO()):
    from geomloss import SamplesLoss

RUNS = 3


def beside_geomloss() -> Iterator[list[object]]:
    """Each size in several fresh processes, of which it gives the worst and the best."""
    for count, dim in ((2000, 2), (6000, 2), (4000, 10), (2000, 784)):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            ours, peer, *errors = np.transpose([*pool.map(timed, [count] * RUNS, [dim] * RUNS)])
        ranges = (f"{min(own):.3g} to {max(own):.3g}" for own in (1e3 * ours, peer / ours))
        yield [f"{count:,}, {dim}", *ranges, *(f"{max(own):.0e}" for own in errors)]


def timed(count: int, dim: int) -> list[float]:
    """Our seconds and those of geomloss's faster back end, and both errors."""
    x, y = gaussians(count, dim)
    peer = SamplesLoss("energy", backend="online" if dim < 100 else "tensorized")
    calls = [gradient_of(loss, x, y) for loss in (mmd2, peer)]
    with contextlib.redirect_stdout(io.StringIO()):  # KeOps prints as it compiles.
        return [*medians(*calls, rounds=5), *(gradient_error(call(), x, y) for call in calls)]


def exponents() -> Iterator[list[object]]:
    x, y = gaussians(6000, 2)
    powers = (1.0, 0.5, 1.5, 0.7)
    calls = [gradient_of(partial(mmd2, r=r), x, y) for r in powers]
    times = medians(*calls)
    for r, call, seconds in zip(powers, calls, times, strict=True):
        yield [r, 1e3 * seconds, seconds / times[0], f"{gradient_error(call(), x, y, r):.0e}"]


def both_clouds() -> Iterator[list[object]]:
    for count, dim in ((6000, 2), (4000, 10), (2000, 784)):
        x, y = gaussians(count, dim)
        moving = y.clone().requires_grad_()
        one, both = medians(*(gradient_of(mmd2, x, other) for other in (y, moving)))
        yield [f"{count:,}, {dim}", both / one]


def peak() -> float:
    """Fused multiply-adds a second in a large matrix product, which is near the cores' limit."""
    matrix = torch.randn(3000, 3000)
    return 3000**3 / medians(lambda: matrix @ matrix)[0]


if __name__ == "__main__":
    header = ["N, d", "ours, ms", "speed-up", "our error", "peer's error"]
    print_table(header, beside_geomloss())
    print_table(["r", "ms", "against r = 1", "error"], exponents())
    print_table(["N, d", "gradients in both clouds, against one"], both_clouds())
    print(f"\nA matrix product does {peak() / 1e9:.0f}·10⁹ multiply-adds a second.")
