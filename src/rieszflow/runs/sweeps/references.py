"""What the errors of a convergence study are measured against: one reference for one flow."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rieszflow.base.streams import stream
from rieszflow.problem.densities import even_sample
from rieszflow.problem.exact.line import LineFlow
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.sweeps.jobs import Job
from rieszflow.runs.sweeps.orders import LEVELS, distance, quantiles

_EXACT = ("radial_error_limit", "w2_error", "marginal_error", "branch_error", "moment_error")


class StudyReference(NamedTuple):
    """`measure` names the error that `error` gives for a run."""

    name: str
    measure: str
    error: Callable[[Job], float]


def known_reference(jobs: Sequence[Job], sweeps_particles: bool) -> StudyReference | None:
    """The exact flow. Runs that each go on until they are at rest have their target instead."""

    def all_have(metric: str) -> bool:
        return all(job.summary.get(metric) is not None for job in jobs)

    if not end_together(jobs):
        is_common = sweeps_particles and all(job.summary["headline"] == "mmd2" for job in jobs)
        return _root("the target", "mmd2") if is_common else None
    if sweeps_particles and all_have("w2_error"):
        return _on_the_line(jobs[0])  # `w2_error` leaves out the sampling of the start.
    if metric := next(filter(all_have, _EXACT), None):
        return StudyReference("the exact flow", metric, lambda job: job.summary[metric])
    return _root("the exact flow", "kl_error") if all_have("kl_error") else None


def end_together(jobs: Sequence[Job]) -> bool:
    times = [job.summary["time"] for job in jobs]
    have_time = all(job.summary.get("clock", "time") == "time" for job in jobs)
    return have_time and math.isclose(min(times), max(times), rel_tol=1e-6)


def _root(name: str, metric: str) -> StudyReference:
    """Of a metric that is a squared distance."""
    return StudyReference(name, f"√{metric}", lambda job: max(0, job.summary[metric]) ** 0.5)


def _on_the_line(job: Job) -> StudyReference:
    start, target = Checkpoint(job.folder).load_measures()
    assert target is not None
    points = even_sample(start, LEVELS, stream("study"))
    flow = LineFlow(points, target.measure.points, target.measure.weights)
    exact: np.ndarray = quantiles(flow.at(job.summary["time"])[:, None])
    return StudyReference(
        "the exact flow", "W₂", lambda job: distance(quantiles(job.particles), exact)
    )
