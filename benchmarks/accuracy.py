"""The errors of the paper's experiments at their default settings."""

import logging
from collections.abc import Iterator
from statistics import median

import numpy as np

import rieszflow as rf
from benchmarks.experiments import EXAMPLES, local_runs, runs
from benchmarks.jobs import summary
from benchmarks.timing import print_table
from rieszflow.measures import Dirac

EXPLOSIONS = ((2, 0.5, 0.05), (2, 1, 0.05), (2, 1.5, 0.05), (10, 1, 0.05), (1000, 1, 0.05))
NETWORKS = [(scheme, own) for own in ("mlp", "local") for scheme in ("backward", "forward")]
COLUMNS = [*NETWORKS, ("particle", None)]


def explosion(scheme: str, network: str | None, dim: int, r: float, tau: float) -> str:
    """Medians of three seeds: the radial error, and D² over that between two exact samples."""
    if scheme == "forward" and r != 1:
        return ""
    exact, start = rf.exact.Explosion(dim, r), Dirac(center=[0.0] * dim)
    scale, found = rf.exact.limit_scale(12 * tau, r), []
    for seed in range(3):
        options = {"r": r, "tau": tau, "t_end": 12 * tau, "network": network, "seed": seed}
        result = rf.flow(None, scheme, 2000, init=start, keep_networks=False, **options)
        x, truth, other = result.particles / scale, *exact.sample(4000, seed + 1).chunk(2)
        squares = float(rf.mmd2(x, truth)), float(rf.mmd2(other, truth))
        found.append((exact.radial_error(x), *squares, result.summary["train_seconds"]))
    error, ours, floor, seconds = map(median, zip(*found, strict=True))
    return f"{error:.4f}, {ours / floor:.1f}× ({seconds:.0f} s)"


def example(name: str) -> tuple[str, list[str]]:
    """What is measured, and each scheme's result."""
    cells = []
    *deep, particles = runs(name)
    for folder in [*deep, *local_runs(name), particles]:
        run = summary(folder)
        if name == "line":
            measure, cell = "W₂, mass at 0", f"{run['w2_error']:.4f}, {run['atom_mass']:.2f}"
        elif name == "branching":
            measure = "mean of \\|\\|y\\| − x²/2\\|, upper share"
            cell = f"{run['branch_error']:.3f}, {run['upper_share']:.2f}"
        elif name == "diracs":
            gaps = np.load(folder / "particles.npy")[:, None] - np.load(folder / "target.npy")
            masses = (np.linalg.norm(gaps, axis=2) < 0.1).mean(0)
            measure, cell = "mass within 0.1 of each atom", f"{masses[0]:.2f}, {masses[1]:.2f}"
        elif name.startswith("mnist"):
            measure = "particles within 1 of a digit, digits reached"
            cell = f"{run['particles_arrived']}, {run['images_reached']}"
        else:
            measure = "D² over an independent sample's"
            cell = f"{run['mmd2'] / run['mmd2_independent']:.3f}"
        cells.append(f"{cell} ({run['train_seconds']:.0f} s)")
    return measure, cells


def rows() -> Iterator[list[str]]:
    for dim, r, tau in EXPLOSIONS:
        cells = [explosion(*column, dim, r, tau) for column in COLUMNS]
        yield [f"`interaction` d={dim} r={r} τ={tau}", "radial error, D² ratio", *cells]
    for name in EXAMPLES:
        measure, cells = example(name)
        yield [f"`{name}`", measure, *cells]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    print_table(
        ["experiment", "measure", *(", ".join(filter(None, own)) for own in COLUMNS)], rows()
    )
