"""Writes new samples from a stored run, a chunk at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from numpy.lib import format as npy

from rieszflow.applications.image_sets.folders import read_cropped
from rieszflow.applications.image_sets.grids import panel_figure, write_grid
from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.applications.samplers.generator_sampler import (
    GeneratorSampler,
    description_of,
    tables,
)
from rieszflow.applications.samplers.observed_columns import ObservedColumns
from rieszflow.applications.samplers.seen_half import SeenHalf
from rieszflow.applications.samplers.training_data import Condition
from rieszflow.applications.tables.columns import Category
from rieszflow.applications.tables.formats.arrays import load_array
from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.options import TableError, TableOptions
from rieszflow.applications.tables.kind import TableKind
from rieszflow.applications.tables.observations import file_sheet
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.files.atomic import replacing
from rieszflow.figures.corner_plot import corner_figure
from rieszflow.figures.snapshots import save_figure
from rieszflow.runs.sampling.base import Draw, Sampler

_TABLES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xlsm", ".parquet", ".npy", ".npz")
_WRITTEN = (".npy", ".csv", ".tsv", ".parquet", ".png")
_MOST_IMAGES = 400  # In a grid.
_MOST_COMPLETED = 12  # Given images in a figure.
_SHOWN_COMPLETIONS = 8  # Of each.
_AVERAGED_COMPLETIONS = 200


def write_samples(sampler: Sampler, draw: Draw, given: Any, out: Path, overwrite: bool) -> int:
    """Returns how many. `given` is as it was typed: values, or the path of a file."""
    if out.suffix.lower() not in _WRITTEN:
        raise InputError(
            f"out={out} is not allowed: choose a name ending in {', '.join(_WRITTEN)}."
        )
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists: choose another out, or set overwrite=true.")
    condition = sampler.condition if isinstance(sampler, GeneratorSampler) else None
    rows = sampler.observed(_read_given(given, condition))
    draw, count = draw.model_copy(update={"given": rows}), 1 if rows is None else len(rows)
    if out.suffix.lower() == ".png":
        return _write_figure(sampler, draw, condition, out)
    if out.suffix.lower() == ".npy":
        with replacing(out) as file:
            header = {"descr": "<f8", "shape": (count, draw.n, sampler.dim)[count == 1 :]}
            npy.write_array_header_1_0(file, header | {"fortran_order": False})
            for chunk in sampler.chunks(draw):
                file.write(chunk.numpy().astype("<f8").tobytes())
    elif count == 1 and out.suffix.lower() == ".csv" and not isinstance(sampler.kind, TableKind):
        sampler.kind.write_points(out, sampler.chunks(draw), sampler.dim)
    else:
        description, is_text = description_of(sampler), out.suffix.lower() != ".parquet"
        parts = tables(sampler, draw, is_text)
        tell_their_observation = count == 1 or (description.is_whole and description.given)
        description.write(out, parts if tell_their_observation else _numbered(parts, draw.n))
    return count * draw.n


def default_name(sampler: Sampler) -> str:
    """Whole rows are written like their file."""
    known = getattr(sampler.kind, "description", None)
    if not (known and known.is_whole):
        return "samples.npy"
    suffix = "tsv" if known.sheet.delimiter == "\t" else "csv"
    return f"samples.{'parquet' if known.sheet.source == 'parquet' else suffix}"


def _numbered(tables: Iterator[pa.Table], each: int) -> Iterator[pa.Table]:
    first = 0
    for table in tables:
        yield table.add_column(0, "observation", [1 + (first + np.arange(len(table))) // each])
        first += len(table)


def _write_figure(sampler: Sampler, draw: Draw, conditions: Condition | None, out: Path) -> int:
    kind, rows = sampler.kind, draw.given
    count = 1 if rows is None else len(rows)
    if not isinstance(kind, ImageKind):
        if count > 1:
            raise SettingError("given", f" has {count} observations: a corner plot shows one.")
        x = torch.cat([*sampler.chunks(draw)])
        save_figure(corner_figure(x.numpy(), kind.names(sampler.dim)), out)
        return len(x)
    if not isinstance(conditions, SeenHalf):
        few = draw.model_copy(update={"n": min(draw.n, max(1, _MOST_IMAGES // count))})
        images = kind.as_images(torch.cat([*sampler.chunks(few)])[:_MOST_IMAGES])
        write_grid(images, out)
        return len(images)
    rows = rows[:_MOST_COMPLETED]
    few = draw.model_copy(update={"n": min(draw.n, _AVERAGED_COMPLETIONS), "given": rows})
    x = torch.cat([*sampler.chunks(few)]).view(len(rows), few.n, -1)
    panels = {
        "given": rows.where(conditions.mask, 0.5),
        "completions": x[:, :_SHOWN_COMPLETIONS].flatten(0, 1),
        "mean": x.mean(1),
        "spread": 2 * x.std(1, correction=0),  # A pixel's is at most ½.
    }
    shown: dict[str, np.ndarray] = {title: kind.as_images(own) for title, own in panels.items()}
    save_figure(panel_figure(shown, len(rows)), out, dpi=90)
    return len(rows) * few.n


def _read_given(given: Any, condition: Condition | None) -> Any:
    """Text that names a file stands for its content. All else is an observation as it is."""
    columns = condition.table.columns if isinstance(condition, ObservedColumns) else []
    levels = {column.name: column.levels for column in columns if isinstance(column, Category)}
    if not condition or not isinstance(given, str) or any(given in own for own in levels.values()):
        return given
    path = Path(given).expanduser()
    is_table = path.suffix.lower() in _TABLES
    if not path.is_file():
        if is_table or isinstance(condition, SeenHalf):
            raise SettingError("given", f"={given} is not a file: check its path.")
        return given
    if path.suffix.lower() == ".npy":
        try:
            array = load_array(path, None)
        except TableError as error:
            raise InputError(f"{path} {error.cause}: {error.remedy}.") from None
        if not array.dtype.names:
            return array
    if isinstance(condition, SeenHalf) and not is_table:
        colours = read_cropped(path, (condition.shape[-2], condition.shape[-1])) / 255
        return colours.ravel() if len(condition.shape) == 3 else colours.mean(0).ravel()
    table = read_table(TableOptions(path=str(path), columns="all"), None, whole=True)
    return file_sheet(table, keep_text=levels)
