"""particles.csv and particles.ply, for points on a surface."""

from pathlib import Path

import numpy as np
from torch import Tensor

from rieszflow.base.files.csv_files import write_csv
from rieszflow.base.files.ply_files import write_ply
from rieszflow.problem.target import Target


def write_placed_points(
    folder: Path,
    target: Target | None,
    points: Tensor,
    normals: Tensor | None,
    faces: Tensor | None,
) -> None:
    """For a table, `TableKind` writes particles.csv, under the table's column names."""
    dim = points.shape[1]
    axes = [*"xyz"][:dim] if dim <= 3 else [f"x{k}" for k in range(dim)]
    columns = dict(zip(axes, points.numpy().T, strict=True))
    if normals is not None and dim == 3:
        columns |= dict(zip(("nx", "ny", "nz"), normals.numpy().T, strict=True))
    columns |= {} if faces is None else {"face": faces.numpy()}
    if not (target and target.kind.column_names()):
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        write_csv(folder / "particles.csv", [*columns], rows)
    if dim <= 3:
        write_ply(folder / "particles.ply", dict.fromkeys("xyz", np.zeros(len(points))) | columns)
