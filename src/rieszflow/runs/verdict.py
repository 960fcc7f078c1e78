"""Says how a flow ended, and how good its result is: for the terminal, and for the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rieszflow.figures.clocks import Rows, clock
from rieszflow.runs.results import FlowResult
from rieszflow.storage.history import headline

_ENDINGS = {
    "converged": "Converged at {end} after",
    "t_end": "Reached {end} in",
    "default_end": "Still gaining at the default end, {end}, after",
}
_STEP_ENDINGS = {
    "converged": "Converged after",
    "t_end": "Reached its end after",
    "default_end": "Still gaining at the default end, after",
}
_NAMES = {
    "radial_error": "radial error against the exact flow",
    "marginal_error": "error against the exact flow",
    "w2_error": "Wasserstein distance from the exact flow",
    "branch_error": "distance from the exact branches",
    "held_out_mmd2": "D² to the held-out data",
    "mmd2": "D² to the target",
    "energy": "energy",
}


def verdict(result: FlowResult) -> str:
    """Two lines, with the metric under its name in the files."""
    summary, (name, value) = result.summary, headline(result.summary)
    rows = [
        dict(zip(result.metrics, row, strict=True))
        for row in zip(*result.metrics.values(), strict=True)
    ]
    parts = [f"{name} = {value:.3g}", result._chain.kind.remark(summary)]
    if name == "mmd2":
        parts[0] += f" (a typical random subset: {summary['mmd2_random_subset']:.3g})"
    quality = _of_samples(summary) if name == "held_out_mmd2" else "; ".join(filter(None, parts))
    return f"{_ending(summary, rows)}\n{quality}"


def sentences(summary: Mapping[str, Any], rows: Rows, remark: str = "") -> str:
    """In plain words. A summary of an earlier release may lack the newer keys."""
    if summary["status"] != "finished":
        ending = "failed" if summary["status"] == "failed" else "was interrupted"
        return f"It {ending} after {summary['steps']:,} steps. {summary.get('error') or ''}".strip()
    return " ".join(
        [
            _ending(summary, rows),
            *_qualities(summary, rows),
            *([f"It has {remark}."] if remark else []),
        ]
    )


def of_sweep(labels: Sequence[str], summaries: Sequence[Mapping[str, Any]]) -> str:
    """Names the best run, if the finished ones share a measure and its units."""
    done = {
        label: own
        for label, own in zip(labels, summaries, strict=True)
        if own["status"] == "finished"
    }
    count = f"{len(done)} of {len(labels)} runs finished."
    scores, kinds = {}, set()
    for label, own in done.items():
        name, value = headline(own)
        if value is not None:
            scores[label] = value
            kinds.add((name, None if "error" in name else (own["r"], own["source"])))
    if len(kinds) != 1 or len(scores) < 2:
        return count
    best, (name, _) = min(scores, key=scores.__getitem__), kinds.pop()
    lowest = f"The lowest {_NAMES[name]} is {scores[best]:.3g}, with {best}."
    return f"{count} {lowest} The highest is {max(scores.values()):.3g}."


def _ending(summary: Mapping[str, Any], rows: Rows) -> str:
    endings = _ENDINGS if clock(rows) == "time" else _STEP_ENDINGS
    ending = endings[summary.get("stop_reason", "t_end")].format(end=f"t = {summary['time']:g}")
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    steps = f"{summary['steps']:,} step{'s' * (summary['steps'] != 1)}"
    return f"{ending} {steps}{updates}, {summary['train_seconds']:.1f} s."


def _qualities(summary: Mapping[str, Any], rows: Rows) -> Iterator[str]:
    (name, value), chance = headline(summary), summary.get("mmd2_random_subset")
    if name == "held_out_mmd2":
        yield _of_samples(summary)
    elif name == "mmd2" and chance and value:
        ratio, way = (chance / value, "lower") if value < chance else (value / chance, "higher")
        times = f"{ratio:.2g}" if ratio < 10 else f"{ratio:,.0f}"
        yield f"Its D² of {value:.3g} is {times} times {way} than a typical random subset's."
    elif name == "energy" and rows:
        yield f"The energy went from {rows[0]['energy'] + 0:.4g} to {value:.4g}."
    elif value is not None:
        yield f"Its {_NAMES[name]} is {value:.3g}."


def _of_samples(summary: Mapping[str, Any]) -> str:
    if (coverage := summary.get("coverage_90")) is not None:
        return f"On held-out rows, its 90% intervals cover {coverage:.0%} of the true values."
    ratio = summary["sample_mmd2_ratio"]
    distance = f"New samples have {ratio:.2f} times the D² of real ones to the held-out data"
    if "sample_novelty" not in summary:
        return f"{distance}."
    return (
        f"{distance}, and lie {summary['sample_novelty']:.2f} times as far from the training data."
    )
