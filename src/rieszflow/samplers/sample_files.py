"""Writes new samples from a stored run, a chunk at a time."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.lib import format as npy

from rieszflow.core.atomic import replacing
from rieszflow.core.csv_files import write_csv
from rieszflow.core.errors import InputError, SettingError
from rieszflow.images.halves import SeenHalf
from rieszflow.images.kind import ImageKind
from rieszflow.runs.results import stored_chain
from rieszflow.samplers.chain import Chain, Draw
from rieszflow.samplers.one_pass import OnePass
from rieszflow.tables.conditions import Conditions
from rieszflow.tables.given_columns import read_given

_MOST_IMAGES, _MOST_COMPLETED, _COMPLETIONS, _AVERAGED = 400, 12, 8, 200


def write_samples(
    run_dir: Path, draw: Draw, given: Any, out: Path, overwrite: bool, trust: bool
) -> int:
    """Returns how many. `given` is as it was typed: values, or the path of a file."""
    if out.suffix.lower() not in (".npy", ".csv", ".png"):
        raise InputError(
            f"out={out} is not allowed: choose a name that ends in .npy, .csv or .png."
        )
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists: choose another out, or set overwrite=true.")
    chain = stored_chain(run_dir, trust)
    conditions = chain.sampler.conditions if isinstance(chain, OnePass) else None
    rows = chain.observed(read_given(given, conditions) if conditions else given)
    draw, count = draw.model_copy(update={"given": rows}), 1 if rows is None else len(rows)
    if out.suffix.lower() == ".png":
        return _write_figure(chain, draw, conditions, out)
    chunks = chain.chunks(draw)
    if out.suffix.lower() == ".npy":
        with replacing(out) as file:
            shape = (count, draw.n, chain.dim)[count == 1 :]
            npy.write_array_header_1_0(
                file, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
            for chunk in chunks:
                file.write(chunk.numpy().astype("<f8").tobytes())
    elif count == 1:
        chain.kind.write_points(out, chunks, chain.dim)
    else:
        values = enumerate(row for chunk in chunks for row in chunk.tolist())
        numbered = ([1 + place // draw.n, *row] for place, row in values)
        write_csv(out, ["observation", *chain.kind.names(chain.dim)], numbered)
    return count * draw.n


def _write_figure(
    chain: Chain | OnePass, draw: Draw, conditions: Conditions | SeenHalf | None, out: Path
) -> int:
    from rieszflow.samplers.corner_plot import write_corner
    from rieszflow.samplers.figures import write_grid, write_panels

    kind, rows = chain.kind, draw.given
    count = 1 if rows is None else len(rows)
    if not isinstance(kind, ImageKind):
        if count > 1:
            raise SettingError("given", f" has {count} observations: a corner plot shows one.")
        x = torch.cat([*chain.chunks(draw)])
        write_corner(x.numpy(), kind.names(chain.dim), out)
        return len(x)
    if not isinstance(conditions, SeenHalf):
        few = draw.model_copy(update={"n": min(draw.n, max(1, _MOST_IMAGES // count))})
        images = kind.as_images(torch.cat([*chain.chunks(few)])[:_MOST_IMAGES])
        write_grid(images, out)
        return len(images)
    rows = rows[:_MOST_COMPLETED]
    few = draw.model_copy(update={"n": min(draw.n, _AVERAGED), "given": rows})
    x = torch.cat([*chain.chunks(few)]).view(len(rows), few.n, -1)
    panels = {
        "given": rows.where(conditions.mask, 0.5),
        "completions": x[:, :_COMPLETIONS].flatten(0, 1),
        "mean": x.mean(1),
        "spread": 2 * x.std(1, correction=0),  # A pixel's is at most ½.
    }
    shown: dict[str, np.ndarray] = {title: kind.as_images(own) for title, own in panels.items()}
    write_panels(shown, out, len(rows))
    return len(rows) * few.n
