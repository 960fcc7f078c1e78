"""Says in two lines how a flow ended, and how good its result is."""

from rieszflow.runs.results import FlowResult
from rieszflow.storage.history import headline


def verdict(result: FlowResult) -> str:
    summary = result.summary
    name, value = headline(summary)
    quality = f"{name} = {value:.3g}"
    if name == "mmd2":
        quality += f" (an independent sample: {summary['mmd2_independent']:.3g})"
    updates = f" and {summary['iterations']:,} updates" if summary["iterations"] else ""
    return (
        f"Reached t = {summary['time']:g} in {summary['steps']:,} steps{updates}, "
        f"{summary['train_seconds']:.1f} s.\n"
        + "; ".join(filter(None, [quality, result._chain.kind.remark(summary)]))
    )
