"""Value and gradient of `sinkhorn` in float32 beside geomloss, at equal accuracy."""

import contextlib
import io
from collections.abc import Iterator
from functools import partial

from benchmarks.clouds import gaussians, gradient_of
from benchmarks.timing import medians, print_table
from rieszflow import sinkhorn

with contextlib.redirect_stdout(io.StringIO()):
    from geomloss import SamplesLoss

COUNT = 5000


def rows() -> Iterator[list[object]]:
    """The peer takes its fastest back end. We take the loosest tolerance that is as accurate."""
    for dim, blur in ((2, 0.05), (32, 0.3)):
        x, y = gaussians(COUNT, dim)
        truth = gradient_of(partial(sinkhorn, blur=blur, tolerance=1e-7), x.double(), y.double())()

        def error(call, truth=truth) -> float:
            return float((call() - truth).norm() / truth.norm())

        ours = [
            gradient_of(partial(sinkhorn, blur=blur, tolerance=t), x, y)
            for t in (0.1, 0.01, 1e-3, 1e-4)
        ]
        errors = [*map(error, ours)]
        backends = ["tensorized", "online", *["multiscale"] * (dim <= 3)]
        for scaling in (0.5, 0.9):
            with contextlib.redirect_stdout(io.StringIO()):  # KeOps prints as it compiles.
                losses = (SamplesLoss(p=1, blur=blur, scaling=scaling, backend=b) for b in backends)
                peers = [gradient_of(loss, x, y) for loss in losses]
                if len(peers) > 1:
                    first = medians(*peers, rounds=1)
                    backends, peers = ([own[first.index(min(first))]] for own in (backends, peers))
                theirs = error(peers[0])
                k = next((k for k, own in enumerate(errors) if own <= theirs), -1)
                seconds = medians(ours[k], peers[0], rounds=1)
            found = f"{errors[k]:.0e}", f"{theirs:.0e}", *seconds, seconds[1] / seconds[0]
            yield [dim, f"{backends[0]}, {scaling}", *found]


if __name__ == "__main__":
    print_table(
        ["d", "its back end, scaling", "our error", "its error", "our s", "its s", "speed-up"],
        rows(),
    )
