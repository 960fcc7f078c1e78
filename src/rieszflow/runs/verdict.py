"""Says in two lines how a flow ended, and how good its result is."""

from rieszflow.runs.results import FlowResult
from rieszflow.storage.history import headline

_ENDINGS = {
    "converged": "Converged at t = {time:g} after",
    "t_end": "Reached t = {time:g} in",
    "default_end": "Still gaining at the default end, t = {time:g}, after",
}


def verdict(result: FlowResult) -> str:
    summary = result.summary
    name, value = headline(summary)
    quality = f"{name} = {value:.3g}"
    if name == "mmd2":
        quality += f" (a typical random subset: {summary['mmd2_random_subset']:.3g})"
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    ending = _ENDINGS[summary["stop_reason"]].format(time=summary["time"])
    effort = f"{summary['steps']:,} steps{updates}, {summary['train_seconds']:.1f} s"
    return f"{ending} {effort}.\n" + "; ".join(
        filter(None, [quality, result._chain.kind.remark(summary)])
    )
