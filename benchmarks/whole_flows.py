"""Whole flows beside the plain-PyTorch baseline, and where their time goes."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from unittest import mock

import torch

import rieszflow as rf
from benchmarks import baseline
from benchmarks.jobs import train
from benchmarks.timing import print_table
from rieszflow.measures import Diracs, Smiley
from rieszflow.networks.mlp import GatedMlp
from rieszflow.pairsums.fused import Fused

SCHEMES = ("backward", "forward")


def explosions() -> Iterator[list[object]]:
    for scheme in SCHEMES:
        torch.manual_seed(0)
        x, start = torch.zeros(2000, 2), time.perf_counter()
        for _ in range(12):
            x = baseline.step(scheme, x, None, 0.05, 5000)
        seconds, ours = (
            time.perf_counter() - start,
            train("experiment=interaction", f"scheme={scheme}"),
        )
        error, own = rf.exact.Explosion().radial_error(x, 0.6), ours["train_seconds"]
        yield [scheme, own, seconds, seconds / own, ours["radial_error"], error]


@contextlib.contextmanager
def clocked(spent: Counter[str], part: str, owner: type, name: str) -> Iterator[None]:
    original = getattr(owner, name)

    def timed(*arguments: object, **options: object) -> object:
        start = time.perf_counter()
        result = original(*arguments, **options)
        spent[part] += time.perf_counter() - start
        return result

    with mock.patch.object(owner, name, timed):
        yield


def iterations() -> Iterator[list[object]]:
    for name, options in (("interaction", {}), ("smiley", {"target": Smiley(), "init": Diracs()})):
        for scheme in SCHEMES:
            rf.flow(scheme=scheme, t_end=0.01, **options)
            spent = Counter[str]()
            with (
                clocked(spent, "sums", Fused, "_sums"),
                clocked(spent, "network", GatedMlp, "forward"),
                clocked(spent, "network", torch.Tensor, "backward"),
            ):
                result = rf.flow(scheme=scheme, **options)
            target = Smiley().load(2000).measure.points.float() if options else None
            start = time.perf_counter()
            baseline.step(scheme, result.trajectory[2].float(), target, 0.1, 1000)
            plain, total = time.perf_counter() - start, result.summary["train_seconds"]
            shares = (spent["network"], spent["sums"], total - spent.total())
            each = 1e3 * total / result.summary["iterations"]
            yield [f"{name}, {scheme}", each, plain, *(f"{part / total:.0%}" for part in shares)]


if __name__ == "__main__":
    print_table(
        ["flow", "ms an update", "baseline's", "network", "pair sums", "the rest"], iterations()
    )
    print_table(
        ["scheme", "ours, s", "baseline, s", "speed-up", "our radial error", "baseline's"],
        explosions(),
    )
