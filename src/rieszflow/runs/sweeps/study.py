"""A convergence study: how the error at a flow's end falls with τ, the tolerance, or N."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rieszflow.runs.sweeps.jobs import Job, grouped
from rieszflow.runs.sweeps.orders import distance, extrapolated, order_of_gaps, quantiles, slope
from rieszflow.runs.sweeps.references import StudyReference, end_together, known_reference

SWEPT = ("tau", "schedule.tolerance", "n_particles")
_LEAST_VALUES = 3  # Two would always lie on a line.
_LEAST_ORDER = 0.1  # Below it, the errors do not fall.
_LEVELLING = 0.5  # Of the order: a smaller slope between the two finest values.
_ROUNDING = 1e-7  # Relative to the cloud. Smaller distances say nothing.


class Point(NamedTuple):
    """The runs at one value of the swept key, one for each seed."""

    value: float
    errors: np.ndarray
    seconds: float


@dataclass(frozen=True, eq=False)
class Line:
    """One method on one flow. `remark` says why it has no order, or why that is doubtful."""

    swept: str
    problem: str
    method: str
    reference: str = ""
    measure: str = ""
    points: Sequence[Point] = ()
    order: float | None = None
    remark: str = ""

    @property
    def label(self) -> str:
        return f"{self.problem} {self.method}".strip()

    @property
    def sentence(self) -> str:
        subject = f"Order in {self.swept}" + f" for {self.label}" * bool(self.label)
        if self.order is None:
            return f"{subject}: none, as {self.remark}"
        law = f", so the error goes as N^−{self.order:.2f}" * (self.swept == "n_particles")
        found = f"{subject}: {self.order:.2f}{law}. Its {self.measure} is against {self.reference}."
        return f"{found} {self.remark}".strip()


@dataclass(frozen=True, eq=False)
class _Runs:
    """The finished runs of a line, by their value and from the coarsest on."""

    swept: str
    by_value: dict[float, list[Job]]

    @classmethod
    def of(cls, swept: str, jobs: Sequence[Job]) -> "_Runs":
        groups = grouped((job for job in jobs if job.is_finished), lambda j: float(j.varied[swept]))
        return cls(swept, dict(sorted(groups.items(), reverse=swept != "n_particles")))

    @property
    def sizes(self) -> np.ndarray:
        """h, which falls as the runs get finer."""
        return np.array([*self.by_value]) ** (-1 if self.swept == "n_particles" else 1)

    @cached_property
    def clouds(self) -> np.ndarray:
        """The `quantiles` for each value, and each seed that all values have."""
        by_seed = [grouped(jobs, _seed) for jobs in self.by_value.values()]
        return np.array([[quantiles(own[s][0].particles) for s in self.seeds] for own in by_seed])

    @cached_property
    def seeds(self) -> list[int]:
        return sorted(set.intersection(*({*map(_seed, jobs)} for jobs in self.by_value.values())))

    @cached_property
    def gaps(self) -> np.ndarray:
        return np.array([*map(distance, self.clouds[:-1], self.clouds[1:])])

    @cached_property
    def order(self) -> float:
        """By the runs alone. 0 if they do not approach each other."""
        if len(self.by_value) < _LEAST_VALUES or not self.seeds:
            return 0.0
        if self.gaps.min() <= _ROUNDING * np.abs(self.clouds[-1]).max():
            return 0.0
        return order_of_gaps(self.sizes, self.gaps, self.swept == "n_particles")


def convergence_lines(jobs: Sequence[Job]) -> list[Line]:
    lines = []
    for swept in SWEPT:
        members = [job for job in jobs if swept in job.varied]
        if len({job.varied[swept] for job in members}) > 1:
            for problem, group in grouped(members, lambda job: job.problem).items():
                lines += _of_one_flow(swept, problem, group)
    return lines


def _of_one_flow(swept: str, problem: str, jobs: Sequence[Job]) -> list[Line]:
    methods = grouped(jobs, lambda job: job.method(swept))
    runs = {method: _Runs.of(swept, group) for method, group in methods.items()}
    finished = [job for job in jobs if job.is_finished]
    known = known_reference(finished, swept == "n_particles") if finished else None
    is_comparable = bool(known or (finished and end_together(finished)))
    reference = known or (_from_finer_runs(runs) if is_comparable else None)
    lines = []
    for method, own in runs.items():
        line = Line(swept, problem, method)
        if reference:
            points = [_point(value, group, reference) for value, group in own.by_value.items()]
            line = replace(line, reference=reference.name, measure=reference.measure, points=points)
        obstacle = _obstacle(own, methods[method], is_comparable)
        lines.append(
            replace(line, remark=obstacle) if obstacle else _ordered(line, own, bool(known))
        )
    return lines


def _point(value: float, jobs: Sequence[Job], reference: StudyReference) -> Point:
    summaries = [job.summary for job in jobs]
    # The median, as a process's first run also loads the compiled sums.
    seconds = float(np.median([s["train_seconds"] - s.get("metric_seconds", 0) for s in summaries]))
    return Point(value, np.array([reference.error(job) for job in jobs]), seconds)


def _obstacle(runs: _Runs, jobs: Sequence[Job], is_comparable: bool) -> str:
    """Why these runs cannot have an order, whatever their results."""
    failed, summary = sum(not job.is_finished for job in jobs), jobs[0].summary
    schedule = (jobs[0].config.get("schedule") or {}).get("_target_", "").rpartition(".")[2]
    if runs.swept == "tau" and summary.get("clock") == "step":
        return "this scheme follows no flow in time."
    if runs.swept == "tau" and schedule != "Constant":
        return "tau sets only the first step here. Give t_end too, and no other schedule."
    if len(runs.by_value) < _LEAST_VALUES:
        lost = f", and {failed} of its {len(jobs)} runs failed" * bool(failed)
        return f"that needs {_LEAST_VALUES} values, but it has {len(runs.by_value)}{lost}."
    return "" if is_comparable else "the runs do not end at one time. Set t_end."


def _ordered(line: Line, runs: _Runs, is_known: bool) -> Line:
    errors = np.array([point.errors.mean() for point in line.points])
    order = runs.order if not is_known else slope(runs.sizes, errors) if errors.min() > 0 else 0
    if order < _LEAST_ORDER:
        cause = f"The rest of the error does not come from {line.swept}."
        return replace(line, remark=f"the error does not fall. {cause}")
    last = slice(-2, None)
    if (errors[last] > 0).all() and slope(runs.sizes[last], errors[last]) < _LEVELLING * order:
        return replace(line, order=order, remark="It levels off, as another error takes over.")
    return replace(line, order=order)


def _from_finer_runs(lines: dict[str, _Runs]) -> StudyReference | None:
    """The limit of the method that is nearest to its own, or else the finest runs themselves."""
    usable = {
        method: runs for method, runs in lines.items() if len(runs.by_value) > 1 and runs.seeds
    }
    if not usable:
        return None
    method = min(
        usable, key=lambda name: (usable[name].order < _LEAST_ORDER, usable[name].gaps[-1])
    )
    runs, owner = usable[method], f" of {method}" * bool(method)
    measure = "W₂" if runs.clouds.shape[-1] == 1 else "sliced W₂"
    limits, name = runs.clouds[-1], f"the finest runs{owner}"
    if runs.swept != "n_particles" and runs.order >= _LEAST_ORDER:
        ratio = runs.sizes[-2] / runs.sizes[-1]
        limits = extrapolated(runs.clouds[-2], runs.clouds[-1], ratio, runs.order)
        name = f"the limit extrapolated from the finer runs{owner}"

    def error(job: Job) -> float:
        """Steps are judged on the run's own start. N is judged by the other seeds, if any."""
        is_own = np.array(runs.seeds) == _seed(job)
        is_used = ~is_own if runs.swept == "n_particles" else is_own
        limit = limits[is_used if is_used.any() else slice(None)].mean(0)
        return distance(quantiles(job.particles), limit) or math.nan  # It is the reference itself.

    return StudyReference(name, measure, error)


def _seed(job: Job) -> int:
    return int(job.summary["seed"])
