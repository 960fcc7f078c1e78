"""The arrays, tables and summary that a run leaves."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from torch import Tensor

from rieszflow.core.atomic import replacing, write_text
from rieszflow.core.csv_files import write_csv
from rieszflow.measures.target import Target, to_user

_MOST_ASSIGNED_PAIRS = 50_000_000


def write_arrays(
    run_dir: Path,
    times: Tensor,
    trajectory: Tensor,
    target: Target | None,
    support: np.ndarray | None,
) -> None:
    """`trajectory` is in the user's units and ends with the final particles."""
    with replacing(run_dir / "particles.npy") as file:
        np.save(file, trajectory[-1].numpy())
    with replacing(run_dir / "trajectory.npz") as file:
        exact: dict[str, Any] = {} if support is None else {"support": support}
        np.savez(file, times=times.numpy(), particles=trajectory.numpy(), **exact)
    if target:
        with replacing(run_dir / "target.npy") as file:
            np.save(file, to_user(target.measure.points, target.units).numpy())
        if target.measure.weights.min() < target.measure.weights.max():
            with replacing(run_dir / "target_weights.npy") as file:
                np.save(file, target.measure.weights.numpy())
    if target and target.columns:
        write_csv(run_dir / "particles.csv", target.columns, trajectory[-1].tolist())


def write_nearest_rows(run_dir: Path, particles: Tensor, target: Target) -> None:
    if target.columns and target.rows is not None and target.row_numbers is not None:
        index = nearest_distinct(particles, target).sort().values
        pairs = zip(target.row_numbers[index].tolist(), target.rows[index].tolist(), strict=True)
        rows = ([number, *values] for number, values in pairs)
        write_csv(run_dir / "nearest_rows.csv", ["source_row", *target.columns], rows)


def nearest_distinct(particles: Tensor, target: Target) -> Tensor:
    """A different row for each particle: the closest assignment, or greedily for large ones."""
    eligible = target.measure.weights.nonzero().flatten()
    points = target.measure.points[eligible]
    if len(particles) * len(points) <= _MOST_ASSIGNED_PAIRS:
        distances = torch.cdist(particles - points[0], points - points[0])
        return eligible[linear_sum_assignment(distances.numpy())[1]]
    tree, taken = KDTree(points.numpy()), dict[int, None]()
    for particle in particles.numpy():
        count, free = 1, list[int]()
        while not free:
            neighbours = np.atleast_1d(tree.query(particle, min(count, len(points)))[1]).tolist()
            count, free = 4 * count, [row for row in neighbours if row not in taken]
        taken[free[0]] = None
    return eligible[list(taken)]


def write_config(run_dir: Path, config: dict[str, Any]) -> None:
    write_text(run_dir / "config.yaml", yaml.safe_dump(config, sort_keys=False))


def write_summary(run_dir: Path, summary: dict[str, Any]) -> None:
    """Strict JSON, which has null where a number is not finite."""
    plain = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }
    write_text(run_dir / "summary.json", json.dumps(plain, indent=2) + "\n")
