"""Says how a flow ended, and how good its result is: in the terminal, in Python and on the page."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rieszflow.figures.report.page import ShownRun
from rieszflow.problem.target import Kind
from rieszflow.runs.judgement import MISSED
from rieszflow.runs.purposes import Purpose
from rieszflow.runs.storage.migrations import migrated_summary
from rieszflow.solvers.schedules import USUAL_TOLERANCE

_GAINING = "Still changing at the default end"
# For a run that is clocked by time, and for one that counts steps.
_ENDINGS = {
    "converged": ("Converged at {end} after", "Converged after"),
    "stalled": ("Stalled at {end} after", "Stalled after"),
    "t_end": ("Reached {end} in", "Reached its end after"),
    "callback": ("A callback stopped it at {end} after", "A callback stopped it after"),
    "default_end": (f"{_GAINING}, {{end}}, after", f"{_GAINING}, after"),
}
_NETWORKS = {
    "mlp": "the paper's deep network (network=mlp)",
    "local": "one local feature for each particle (network=local)",
    "conv": "a convolutional network (network=conv)",
    "smooth": "an invertible map of smooth features",
    "own": "your own network",
}
_NAMES = {
    "radial_error": "radial error against the exact JKO iterate",
    "radial_error_limit": "radial error against the exact flow",
    "marginal_error": "error against the exact flow",
    "w2_error": "Wasserstein distance from the exact flow",
    "kl_error": "symmetric KL divergence from the exact flow",
    "mmd2_limit": "D² to the exact flow",
    "moment_error": "second moment's distance from the exact one",
    "branch_error": "distance from the exact branches",
    "held_out_mmd2": "D² to the held-out data",
    "mmd2": "D² to the target",
    "mmd2_common": "D² to the target by the common measure, Riesz's kernel with r = 1,",
    "energy": "energy",
    "order_parameter": "order parameter",
}


def unfinished(summary: Mapping[str, Any]) -> str:
    endings = {"failed": "failed", "interrupted": "was interrupted"}
    ending = endings.get(summary["status"], "is unfinished")
    return f"It {ending} after {summary['steps']:,} steps. {summary.get('error') or ''}".strip()


def verdict(
    summary: Mapping[str, Any], purpose: Purpose, kind: Kind, first_energy: float
) -> Iterator[str]:
    """A few sentences. A summary of an earlier release may lack the newer keys."""
    if summary["status"] != "finished":
        yield unfinished(summary)
        return
    yield _ending(summary, purpose)
    if own := purpose.verdict(summary):
        yield own
        return
    value, chance = summary[name := headline_of(summary)], summary.get("mmd2_random_subset")
    if name == "mmd2" and chance and (value or 0) > 0:
        ratio, way = (chance / value, "lower") if value < chance else (value / chance, "higher")
        times = f"{ratio:.2g}" if ratio < 10 else f"{ratio:,.0f}"
        yield f"Its D² of {value:.3g} is {times} times {way} than a typical random subset's."
    elif name == "energy":
        yield f"The energy went from {first_energy + 0:.4g} to {value:.4g}."
    elif _has_jko_iterate(summary):
        both = (f"{_NAMES[own]} is {summary[own]:.3g}" for own in (name, "radial_error"))
        yield "Its {}, and its {}.".format(*both)
    elif value is not None:
        yield f"Its {_NAMES[name]} is {value:.3g}."
    if remark := kind.remark(summary):
        yield f"It has {remark}."
    if network := _NETWORKS.get(summary.get("network", "")):
        verb = "trained" if summary["iterations"] else "had no need to train"
        yield f"Its steps {verb} {network}."
    yield from _path(summary)
    if summary.get("sample_by") == "steps":
        yield "Its maps fail on fresh points, so new samples take the steps themselves."


def is_sound(summary: Mapping[str, Any]) -> bool:
    return not (
        summary["stop_reason"] == "default_end" or summary["warnings"] or _is_astray(summary)
    )


def _is_astray(summary: Mapping[str, Any]) -> bool:
    """Whether steps of the user's size have left the flow. Adaptive ones get a warning for that."""
    is_far = (summary.get("path_error") or 0) > MISSED * USUAL_TOLERANCE
    return is_far and "rejected_steps" not in summary


def headline_of(summary: Mapping[str, Any]) -> str:
    """Earlier releases had the error to a run's own JKO iterate, which compares with no other's."""
    name = migrated_summary({**summary})["headline"]
    return "radial_error_limit" if name == "radial_error" else str(name)


def of_sweep(runs: Sequence[ShownRun]) -> tuple[str, int | None]:
    """With the best run's place, if the finished ones share a measure and its units."""
    done = {place: run for place, run in enumerate(runs) if run.summary["status"] == "finished"}
    count, scores, kinds = f"{len(done)} of {len(runs)} runs finished.", {}, set()
    for place, run in done.items():
        name = "mmd2_common" if "mmd2_common" in run.summary else run.headline
        if (value := run.summary.get(name)) is not None:
            kernel = None if name == "mmd2_common" else run.summary["kernel"]
            scores[place] = value
            kinds.add((name, None if "error" in name else (kernel, run.summary["source"])))
    if len(kinds) != 1 or len(scores) < 2:
        return count, None
    best, (name, _) = min(scores, key=scores.__getitem__), kinds.pop()
    lowest = f"The lowest {_NAMES[name]} is {scores[best]:.3g}, with {runs[best].label}."
    return f"{count} {lowest} The highest is {max(scores.values()):.3g}.", best


def _has_jko_iterate(summary: Mapping[str, Any]) -> bool:
    return "radial_error" in summary and summary.get("scheme") != "particle"


def _path(summary: Mapping[str, Any]) -> Iterator[str]:
    """How closely the flow was followed, and what would bring it closer."""
    if summary.get("path_error", 0) is None:
        yield "There is no path_error for this flow. To see its error, sweep tau or the tolerance."
    if (error := summary.get("path_error")) is None or summary.get("path_error_until") == 0:
        return
    until = f" up to t = {summary['path_error_until']:.3g}" if "path_error_until" in summary else ""
    of_steps, of_networks = summary.get("path_error_steps", 0), summary.get("path_error_network", 0)
    shares = f": {of_steps:.2g} from the time steps and {of_networks:.2g} from the networks"
    shares *= bool(of_steps or of_networks) and "residual" in summary
    shares *= error > USUAL_TOLERANCE and not summary.get("own_step")
    yield f"path_error is about {error:.2g}{until}{shares}."
    if error > USUAL_TOLERANCE and summary.get("own_step"):
        yield "Your step's loss may leave the energy's own flow on purpose."
    elif MISSED * USUAL_TOLERANCE < error < summary.get("neighbour_gap", 0) / 2:
        yield f"That is within the gap of {summary['neighbour_gap']:.2g} between neighbours."
    elif _is_astray(summary):
        remedy = "raise training.iterations" if of_networks > of_steps else "drop tau and schedule"
        yield f"To follow the flow more closely, {remedy}."


def _ending(summary: Mapping[str, Any], purpose: Purpose) -> str:
    ending = _ENDINGS[summary.get("stop_reason", "t_end")][purpose.clock == "step"]
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    steps = f"{summary['steps']:,} step{'s' * (summary['steps'] != 1)}"
    ending = ending.format(end=f"t = {summary['time']:g}")
    return f"{ending} {steps}{updates}, {summary['train_seconds']:.1f} s."
