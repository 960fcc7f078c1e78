"""The deep network beside local features, and what its updates and its hidden layers each earn."""

import logging
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

import rieszflow as rf
from benchmarks.steps import CASES
from benchmarks.timing import print_table
from rieszflow.measures import Dirac


def _trained_in_part(frozen: str) -> type[rf.BackwardStep]:
    class Partial(rf.BackwardStep):
        is_customised = False  # Its loss is the scheme's, so all else stays as in a plain run.

        def configure_optimizers(self) -> Any:
            if frozen == "hidden":
                self.network.module.hidden.requires_grad_(False)
                return super().configure_optimizers()
            self.updates, self._draws_batches = 1, False
            return torch.optim.SGD(self.parameters(), 0)

    return Partial


SCHEMES = {
    "local": rf.Backward(network="local"),
    "mlp": rf.Backward(network="mlp"),
    "hidden layers frozen": rf.Backward(network="mlp", step=_trained_in_part("hidden")),
    "no updates": rf.Backward(network="mlp", step=_trained_in_part("all")),
}
EXPLOSIONS = {f"d={d},r={r}": (d, r) for d, r in ((2, 0.5), (2, 1), (2, 1.5), (3, 1), (10, 1))}


def rows(names: list[str]) -> Iterator[list[object]]:
    """The radial error to the JKO iterate, or D² over that of N independent draws."""
    for name in names:
        if name in EXPLOSIONS:
            dim, r = EXPLOSIONS[name]
            target, count, start, end = None, 2000, Dirac(center=[0.0] * dim), 0.6
            steps = {"r": r, "tau": 0.05}
        else:
            source, start, count, end = CASES[name]
            target, steps = source(), {}
        cells = []
        for scheme in SCHEMES.values():
            flow = partial(rf.flow, target, scheme, count, init=start, keep_networks=False, **steps)
            flow(t_end=1e-3)  # Compiles.
            found = flow(t_end=end).summary
            error = found["mmd2"] / found["mmd2_independent"] if target else found["radial_error"]
            work = f"{found['iterations']} updates, {found['train_seconds']:.1f} s"
            cells.append(f"{error:.2g} ({work}, path_error {found['path_error']:.2g})")
        yield [name, *cells]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    cases = sys.argv[1:] or [*EXPLOSIONS, "smiley", "drawing", "mnist"]
    print_table(["flow", *SCHEMES], rows(cases))
