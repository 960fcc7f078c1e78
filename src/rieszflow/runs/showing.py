"""What the figures and the report show of a run, whether it has just ended or lies in a sweep."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from rieszflow.domains.base import Region
from rieszflow.figures.clocks import Rows, clock
from rieszflow.figures.report.page import ShownRun
from rieszflow.measures.kinds import Kind
from rieszflow.measures.target import Target
from rieszflow.runs.verdict import sentences


def shown_run(
    label: str, summary: dict[str, Any], config: dict[str, Any], rows: Rows,
    arrays: Mapping[str, np.ndarray], target: Target | None, region: Region | None,
) -> ShownRun:  # fmt: skip
    """`arrays` are those of trajectory.npz."""
    kind, (times, particles) = (
        target.kind if target else Kind(),
        (torch.from_numpy(arrays[key]) for key in ("times", "particles")),
    )
    film = kind.film(times, particles, target, arrays.get("support"))
    film = region.film(film, particles, target) if region else film
    if clock(rows) == "step":
        film = replace(film, times=arrays.get("steps", film.times), clock="step")
    remark = "" if "held_out_mmd2" in summary else kind.remark(summary)
    return ShownRun(label, sentences(summary, rows, remark), summary, config, rows, film)
