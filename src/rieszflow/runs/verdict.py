"""Says in two lines how a flow ended, and how good its result is."""

from collections.abc import Iterator

from rieszflow.runs.results import FlowResult
from rieszflow.storage.history import headline

_ENDINGS = {
    "converged": "Converged at {end} after",
    "t_end": "Reached {end} in",
    "default_end": "Still gaining at the default end, {end}, after",
}


def verdict(result: FlowResult) -> str:
    summary = result.summary
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    ending = _ENDINGS[summary["stop_reason"]].format(end=f"t = {summary['time']:g}")
    if summary["stop_reason"] == "converged" and set(result.metrics["tau"][1:]) == {1}:
        ending = "Converged after"  # Its steps are iterations.
    effort = f"{summary['steps']:,} steps{updates}, {summary['train_seconds']:.1f} s"
    return f"{ending} {effort}.\n" + "; ".join(filter(None, _qualities(result)))


def _qualities(result: FlowResult) -> Iterator[str]:
    summary = result.summary
    name, value = headline(summary)
    if name != "held_out_mmd2":
        chance = (
            f" (a typical random subset: {summary['mmd2_random_subset']:.3g})"
            if name == "mmd2"
            else ""
        )
        yield f"{name} = {value:.3g}{chance}"
        yield result._chain.kind.remark(summary)
        return
    ratio = summary["sample_mmd2_ratio"]
    yield f"Beside real rows, new samples have {ratio:.2f} times the D² to the held-out ones"
    if "sample_novelty" in summary:
        yield f"they lie {summary['sample_novelty']:.2f} times as far from the training data"
    if "coverage_90" in summary:
        yield f"90% intervals cover {summary['coverage_90']:.0%} of the truths"
