"""Judges a result: why its flow stopped, how it compares with chance, and what is wrong with it."""

from typing import Any

import torch

from rieszflow.base.clouds import Cloud, Measure, rms, subsample
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.kernels import Riesz
from rieszflow.base.neighbours import nearest
from rieszflow.base.precision import cloud_dtype
from rieszflow.base.streams import stream
from rieszflow.pairsums.choice import choose_sums
from rieszflow.runs.default_starts import is_pressed
from rieszflow.runs.purposes import purpose_of
from rieszflow.runs.sampling.distances import nearest_neighbours
from rieszflow.runs.storage.history import Row
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState, Status
from rieszflow.solvers.schemes.minimize import Minimize

MISSED = 3  # Times the tolerance: the factor to within which `path_error` is known.
_NOTABLE_SHARE = 0.1  # Of the particles. Fewer may coincide where a wall holds them.
_FAR = 0.5  # Of the spread, beyond the gaps within the target.
_FADED = 0.3  # Of the typical force.
_GAP_PROBES = 256
_SUBSETS = 51
_MOST_POOLED = 6000  # Rows that stand for the target.
_POOL_WORK = 4e9  # Their number² × the dimension.
_POOLED_PER_DRAWN = 12  # So that random subsets of the pool hardly overlap.


def judged(
    spec: FlowSpec, state: FlowState, status: Status, last: Row, of_samples: list[str],
    is_cut_short: bool,
) -> dict[str, Any]:  # fmt: skip
    """The keys of the summary that say so."""
    reason = "t_end" if spec.has_given_end or spec.depends_on_time else "default_end"
    reason = "callback" if is_cut_short else reason
    if state.converged and spec.ends_by_itself:
        reason = "converged"
    target, doubts, mean, median = spec.target, list[str](), None, None
    if target:
        mean, median = _by_chance(spec, target.measure)
    are_result = purpose_of(spec.scheme).particles_are_result
    is_judged = spec.energy.functional.is_discrepancy and are_result
    mmd2, error = last.get("mmd2"), last.get("path_error", 0)
    # Whoever ends a flow on its way does not expect it to look like its target.
    is_early = state.time < spec.scheme.pace(spec.scales).t_end and not state.converged
    is_on_its_way = is_early and reason in ("t_end", "callback")
    if target and status == "finished" and is_judged and not is_on_its_way:
        doubts = target.kind.doubts(state.particles.cpu(), target)
        region = spec.energy.region
        is_free = reason != "t_end" and not (region and region.links_particles)
        if mmd2 is not None and median and mmd2 > median and is_free:
            doubts.append(
                f"The result is poor: its D² of {mmd2:.3g} is above the {median:.3g} of a typical "
                f"random subset. {_remedy(spec, target.measure, reason)}"
            )
    if (
        status == "finished"
        and are_result
        and not spec.energy.diffuses
        and (stuck := _stuck(spec, state, reason, is_on_its_way))
    ):
        doubts, reason = stuck + doubts, "stalled" if reason == "converged" else reason
    seeks_rest = reason == "converged" or not spec.scheme.has_time
    if seeks_rest and (trapped := spec.method.doubts(state.memory)):
        doubts, reason = trapped + doubts, "stalled" if reason == "converged" else reason
    gap = _neighbour_gap(spec, state) if spec.adaptive and target and is_judged else 0.0
    if spec.adaptive and error > max(MISSED * spec.tolerance, gap / 2):
        cause = "errors add up or grow in this flow. Lower schedule.tolerance"
        if last.get("path_error_network", 0) > last.get("path_error_steps", 0):
            cause = (
                "the networks leave errors. Lower schedule.tolerance, or raise training.iterations"
            )
        doubts.append(
            f"path_error is {error:.2g}, above the tolerance of {spec.tolerance:g}, as {cause}."
        )
    return {
        "mmd2_independent": mean,
        "mmd2_random_subset": median,
        **({"neighbour_gap": gap} if gap else {}),
        "stop_reason": reason if status == "finished" else status,
        "warnings": doubts + of_samples,
    }


def _neighbour_gap(spec: FlowSpec, state: FlowState) -> float:
    """In the unit of `path_error`. N particles tell a measure only to about half of this."""
    x = state.particles.cpu()
    some = x[:: 1 + len(x) // _GAP_PROBES]
    return rms(some - x[nearest(some, x, 2)[:, -1]]) / spec.unit_of(x)


def _remedy(spec: FlowSpec, target: Measure, reason: str) -> str:
    """For a poor result. It names only what this problem would accept."""
    if (region := spec.energy.region) and is_pressed(region, target, spec.scales.spread):
        return "The domain leaves out much of the target."
    choices = ["a larger t_end"] * (reason == "default_end")
    choices += ["scheme=minimize"] * (not isinstance(spec.scheme, Minimize))
    if not isinstance(spec.energy.kernel, Riesz):
        choices.append("kernel=riesz")
    elif len(target.points) >= spec.scales.n_particles:
        choices.append("scheme=select")
    return f"Try {' or '.join(choices or ['fewer n_particles'])}."


def _stuck(spec: FlowSpec, state: FlowState, reason: str, is_on_its_way: bool) -> list[str]:
    """What a kernel without a cusp, or with a fading force, has left undone."""
    kernel, scales, x, doubts = spec.energy.kernel, spec.scales, state.particles.cpu(), []
    if spec.energy.keeps_atoms and (share := on_atoms(x).double().mean()) > _NOTABLE_SHARE:
        doubts.append(
            f"{share:.0%} of the particles are still in atoms, which the smooth "
            f"{spec.energy.leading_kernel} cannot split. "
            "Start from init=gaussian, or use kernel=riesz or kernel=laplace."
        )
    if is_on_its_way or isinstance(kernel, Riesz):
        return doubts
    if not (spec.target and spec.energy.functional.is_discrepancy):
        return doubts
    y = subsample(spec.target.measure).points.unique(dim=0)
    sparsest = torch.cdist(y[::8], y).topk(min(2, len(y)), largest=False).values[:, -1].max()
    gaps = nearest_neighbours(subsample(Measure.uniform(x)).points, y)[0]
    is_stranded = gaps > _FAR * scales.spread + 2 * float(sparsest) * scales.detailed
    fate, remedy = "stranded", "Widen"
    if reason != "converged":  # Others may be on their way, and these may still arrive.
        is_stranded &= kernel.force(gaps).abs() < _FADED * scales.spread / scales.time
        fate, remedy = "slow or stranded", "Raise t_end, widen"
    if is_stranded.any():
        doubts.append(
            f"{is_stranded.double().mean():.1%} of the particles are {fate}, up to "
            f"{gaps.max():.3g} from the target, where the force of {kernel} has faded. {remedy} "
            "the kernel, or use kernel=riesz."
        )
    return doubts


def _by_chance(spec: FlowSpec, target: Measure) -> tuple[float, float]:
    """The mean D² of N independent draws, ½ E‖y − y′‖ʳ / N, and the median of N random rows.

    Large problems are scaled from small ones, as the D² of n among m rows goes with 1/n − 1/m.
    So the sums are short, and a GPU would only make the host wait for each.
    """
    rows, dim = target.points.shape
    count = spec.scales.n_particles
    generator = stream("chance")
    most = min(_MOST_POOLED, int((_POOL_WORK / dim) ** 0.5))
    are_equal = bool(target.weights.min() == target.weights.max())
    pool = subsample(target, most, generator)
    points = pool.points - pool.points[0]
    points = points.to(cloud_dtype(points[:most].unique(dim=0)))
    pool, size = Measure(points, pool.weights), len(points)
    drawn = min(count, most // _POOLED_PER_DRAWN)
    kernel = spec.energy.kernel
    sums = choose_sums(
        "exact", kernel, n=size, m=size, dim=dim, periods=spec.energy.scene.sums.periods
    )
    costs = sums.costs(points, pool)
    half = float(costs @ pool.weights) / 2

    # Fewer rows than the target has are drawn without replacement, as users would.
    is_subset = are_equal and count < rows
    values = []
    for _ in range(_SUBSETS):
        picked = torch.multinomial(pool.weights, drawn, not is_subset, generator=generator)
        own = sums.interaction(Cloud.uniform(points[picked])).value
        values.append(float(costs[picked].mean() + own) - half)
    scale = (1 / count - is_subset / rows) / (1 / drawn - is_subset / size)
    return half / count, max(0.0, scale * sorted(values)[_SUBSETS // 2])
