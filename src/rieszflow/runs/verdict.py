"""Says in two lines how a flow ended, and how good its result is."""

from rieszflow.runs.results import FlowResult
from rieszflow.storage.history import headline

_ENDINGS = {
    "converged": "Converged at {end} after",
    "t_end": "Reached {end} in",
    "default_end": "Still gaining at the default end, {end}, after",
}


def verdict(result: FlowResult) -> str:
    summary = result.summary
    name, value = headline(summary)
    quality = f"{name} = {value:.3g}"
    if name == "mmd2":
        quality += f" (a typical random subset: {summary['mmd2_random_subset']:.3g})"
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    ending = _ENDINGS[summary["stop_reason"]].format(end=f"t = {summary['time']:g}")
    if summary["stop_reason"] == "converged" and summary["time"] == summary["steps"]:
        ending = "Converged after"  # Its steps are iterations.
    effort = f"{summary['steps']:,} steps{updates}, {summary['train_seconds']:.1f} s"
    return f"{ending} {effort}.\n" + "; ".join(
        filter(None, [quality, result._chain.kind.remark(summary)])
    )
