"""Diffusions against their true laws, with default settings. Arguments choose among the tables.

The first is the scheme, if it is `particle`.
"""

import logging
import sys
from collections.abc import Iterator

import numpy as np
import torch
from sklearn.datasets import make_spd_matrix

import rieszflow as rf
from benchmarks.timing import print_table
from tests import diffusion_cases as cases

_FRESH = 20_000
_SEEDS = range(3)
_SCHEME = sys.argv.pop(1) if sys.argv[1:2] == ["particle"] else "backward"
Rows = Iterator[list[object]]


def _row(name: str, errors: list[float], results: list[rf.FlowResult]) -> list[object]:
    return [name, max(errors), max(result.summary["train_seconds"] for result in results)]


def gaussians() -> Rows:
    """The symmetric KL divergence."""
    for dim in (2, 4, 8, 12):
        goals = [
            (np.random.default_rng(seed).normal(size=dim), make_spd_matrix(dim, random_state=seed))
            for seed in _SEEDS
        ]
        runs = [cases.to_gaussian(*map(torch.tensor, goal), 0.5, _SCHEME) for goal in goals]
        errors = [cases.symmetric_kl(*run, _FRESH) for run in runs]
        yield _row(f"d = {dim}", errors, [result for result, _ in runs])


def mixtures() -> Rows:
    """The symmetric KL divergence, from the corners of a square and from two random starts."""
    for dim in (2, 8):
        means = [1.5 * np.random.default_rng(seed).normal(size=(4, dim)) for seed in _SEEDS[1:]]
        starts = [torch.nn.functional.pad(cases.CORNERS, (0, dim - 2)), *map(torch.tensor, means)]
        runs = [cases.merging(start, 0.3, _SCHEME) for start in starts]
        errors = [cases.symmetric_kl(*run, _FRESH) for run in runs]
        yield _row(f"d = {dim}", errors, [result for result, _ in runs])


def atoms() -> Rows:
    """The radial error of the particles, or of new samples if that is larger."""
    for m in (1,) if _SCHEME == "particle" else (1, 2, 3):
        for dim in (1, 2):
            energy = rf.PorousMedium(m) if m > 1 else rf.Entropy()
            result = rf.flow(
                None, _SCHEME, init=rf.measures.Dirac([0] * dim), functional=energy, t_end=1
            )
            clouds = result.particles, result.sample(5 * _FRESH)
            errors = [rf.exact.Barenblatt(dim, m).radial_error(x, 1) for x in clouds]
            yield _row(f"m = {m}, d = {dim}", errors, [result])


def wells() -> Rows:
    """W₂ from a grid solver in standard deviations, at the times 0.1, 0.5 and 2."""
    for name in cases.WELLS:
        results, errors = zip(
            *(cases.in_wells(name, t, _SCHEME) for t in (0.1, 0.5, 2)), strict=True
        )
        yield _row(name, [*errors], [*results])


def attraction() -> Rows:
    """The error of the second moment's slope, under Keller and Segel's equation."""
    for chi, time in ((2, 1.0), (6, 0.3)):
        result = cases.keller_segel(chi, time, _SCHEME)
        yield _row(f"χ = {chi}", [abs(cases.moment_slope(result) - 4 + chi)], [result])
    try:
        cases.keller_segel(6, 2.0, _SCHEME)
    except rf.DivergenceError as error:
        yield _row("χ = 6 stops at", [error.result.summary["time"]], [error.result])


def cooling() -> Rows:
    """D² between the smiley's flow at t = 10 with and without the entropy."""
    start, smiley = rf.measures.Diracs(), rf.measures.Smiley()
    cold = rf.flow(smiley, init=start, t_end=10)
    for temperature in (1e-1, 1e-2, 1e-3, 1e-4):
        energy = rf.Discrepancy() + temperature * rf.Entropy()
        result = rf.flow(smiley, _SCHEME, init=start, functional=energy, t_end=10)
        yield _row(
            f"θ = {temperature:g}", [rf.mmd2(result.particles, cold.particles).item()], [result]
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    tables = {t.__name__: t for t in (gaussians, mixtures, atoms, wells, attraction, cooling)}
    for name in sys.argv[1:] or tables:
        print_table([name, "largest error", "most seconds"], tables[name]())
