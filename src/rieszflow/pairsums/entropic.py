"""Solves entropic transport by Sinkhorn's iteration, with Anderson's acceleration."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, deviation, subsample
from rieszflow.base.settings import notices
from rieszflow.pairsums.entropic_plan import EntropicPlan

_BLUR = 0.05  # Of the target's deviation. Less resolves little more, in many more iterations.
_MOST_ITERATIONS = 1000
_PATIENCE, _STALLED = 100, 0.99  # Start afresh if so many iterations leave so much of the error.
_HISTORY = 12  # Iterates that Anderson's step combines.
_COOLING = 0.5  # The factor on ε from one solve to the next, in a cold start.
_ROUGH = 0.03  # The tolerance of those solves.
_BATCH_ITERATIONS = 8
_ALONE = 1e3  # In ε: the potential of a point that has no other of its level.
_COARSE_POINTS = 600  # A cold start of larger clouds begins with so many of each.
_SLACK = 1.5  # On the tolerance, for a warm start. A solution then stays one despite rounding.
_FLOAT32_RANGE = (1e-4, 3.0)  # Of ε over the largest cost. Outside, the exponents need float64.
_FLOAT64_RANGE = (1e-12, 1e7)  # Outside, rounding would change more than ε does.


class Side(NamedTuple):
    """OTε, or a part of the divergence; and at the rows, its potential and that one's gradient."""

    value: Tensor
    potential: Tensor
    gradient: Tensor

    def debiased(self, own: "Side") -> "Side":
        return Side(
            self.value - own.value / 2, self.potential - own.potential, self.gradient - own.gradient
        )


def default_blur(target: Measure) -> float:
    return _BLUR * (deviation(target) or 1.0)


def batch_divergence(
    x: Tensor, y: Tensor, r: float, blur: float, levels: tuple[Tensor, Tensor] | None
) -> Side:
    """Between two fresh batches near the origin, up to a constant, in a few iterations.

    A point's pair with itself is left out. In many dimensions it would take all of that point's
    mass, so that nothing would repel it, and the batch would shrink to the data's local means.
    """
    (a, b), epsilon = (Measure.uniform(own).weights for own in (x, y)), blur**r
    across = EntropicPlan(x, a, y, b, r, epsilon, is_rough=True, levels=levels)
    own = levels and (levels[0], levels[0])
    within = EntropicPlan(x, a, None, a, r, epsilon, is_rough=True, leaves_out=True, levels=own)
    f, g = torch.zeros_like(a), torch.zeros_like(b)
    for _ in range(_BATCH_ITERATIONS):
        g = g - epsilon * across.balance(g)[1].clamp_min(1e-30).log()
        f = (f + within.balance(f)[0].clamp_max(_ALONE * epsilon)) / 2
    (ours, pulls), (again, pushes) = across.pulls(g), within.pulls(f)
    ours, again = (own.clamp_max(_ALONE * epsilon) for own in (ours, again))
    return Side(a @ (ours - (f + again) / 2) + b @ g, ours - f, pulls - pushes)


class Entropic:
    """OTε for the cost ‖x − y‖ʳ and ε = blurʳ, in units in which the clouds have size 1.

    `tolerance` is the share of the mass that a plan may misplace. `error` is the most that one did.
    """

    def __init__(self, x: Tensor, y: Tensor, r: float, blur: float, tolerance: float) -> None:
        self.r, self.blur, self.tolerance, self.error = r, blur, tolerance, 0.0
        extent = float(torch.maximum((x - y[0]).norm(dim=1).max(), (y - y[0]).norm(dim=1).max()))
        # A power of two, so that scaling rounds nothing.
        self._unit = 2.0 ** math.ceil(math.log2(extent)) if 0 < extent < math.inf else 1.0
        logarithm = r * math.log(blur / self._unit)
        self._epsilon = math.exp(
            min(max(logarithm, math.log(_FLOAT64_RANGE[0])), math.log(_FLOAT64_RANGE[1]))
        )
        is_mild = _FLOAT32_RANGE[0] < self._epsilon < _FLOAT32_RANGE[1]
        self._dtype = x.dtype if is_mild else torch.float64

    def between(self, rows: Measure, columns: Measure, start: Tensor | None) -> tuple[Side, Tensor]:
        """Also the columns' potential g, from which a similar problem can `start`."""
        plan = self._plan(rows, columns, self._epsilon)
        if start is None:
            g, error = _solved(plan, self._cold_start(rows, columns), self.tolerance, 1, _PATIENCE)
        else:
            g, error = _solved(
                plan, start.to(plan.b) / self._unit**self.r, self.tolerance, _SLACK, _PATIENCE
            )
        if error > _SLACK * self.tolerance:
            # Between far clusters, a wrong g is mended by only ε × the misplaced mass an iteration.
            strict = _solved(plan, self._cooled(rows, columns, self.tolerance), self.tolerance, 1)
            g, error = min((g, error), strict, key=lambda solved: solved[1])
        self.error, g = max(self.error, error), g * self._unit**self.r
        return self.side(rows, columns, g), g

    def within(self, measure: Measure) -> Side:
        """Averaging f with its transform converges in a few iterations, whatever ε is."""
        plan, f = self._plan(measure, None, self._epsilon), torch.zeros_like(measure.weights)
        for _ in range(_MOST_ITERATIONS):
            change = plan.balance(f)[0] - f
            f = f + change / 2
            if not plan.a @ change.abs() > self.tolerance * plan.epsilon:
                break
        return self.side(measure, None, f * self._unit**self.r)

    def side(self, rows: Measure, columns: Measure | None, g: Tensor) -> Side:
        plan, scale = self._plan(rows, columns, self._epsilon), self._unit**self.r
        f, pulls = plan.pulls(g / scale)
        f, pulls = f * scale, (pulls * (scale / self._unit)).to(rows.points.dtype)
        return Side(plan.a @ f + plan.b @ g, f if columns else (f + g) / 2, pulls)

    @property
    def has_converged(self) -> bool:
        return self.error <= _SLACK * self.tolerance

    def warn(self) -> None:
        notices.warning(
            f"Sinkhorn's iteration has not converged: it misplaces {self.error:.2g} of the mass. "
            f"Raise blur from {self.blur:.3g}."
        )

    def _plan(self, rows: Measure, columns: Measure | None, epsilon: float) -> EntropicPlan:
        x = rows.points.to(self._dtype) / self._unit
        y = columns.points.to(self._dtype) / self._unit if columns else None
        return EntropicPlan(x, rows.weights, y, (columns or rows).weights, self.r, epsilon)

    def _cold_start(self, rows: Measure, columns: Measure) -> Tensor:
        """By cooling ε on a few of the points, as each solve then takes few iterations."""
        few, others = _coarse(rows), _coarse(columns)
        g = self._cooled(few, others, _ROUGH)
        f = self._plan(few, others, self._epsilon).balance(g)[0]
        return self._plan(columns, few, self._epsilon).balance(f)[0]

    def _cooled(self, rows: Measure, columns: Measure, tolerance: float) -> Tensor:
        """g, from solving for ever smaller ε."""
        g, epsilon = torch.zeros_like(columns.weights), max(_COOLING, self._epsilon)
        while True:
            g = _solved(self._plan(rows, columns, epsilon), g, tolerance, 1)[0]
            if epsilon == self._epsilon:
                return g
            epsilon = max(self._epsilon, _COOLING * epsilon)


def _coarse(measure: Measure) -> Measure:
    if len(measure.points) <= _COARSE_POINTS:
        return measure
    places = subsample(
        Measure(torch.arange(len(measure.points)), measure.weights.cpu()), _COARSE_POINTS
    )
    return Measure.uniform(measure.points[places.points])


def _solved(
    plan: EntropicPlan, g: Tensor, tolerance: float, slack: float, patience: int = _MOST_ITERATIONS
) -> tuple[Tensor, float]:
    """Climbs the concave dual ⟨a, f(g)⟩ + ⟨b, g⟩. A step that loses is replaced by Sinkhorn's."""
    iterates, changes, highest, root = list[Tensor](), list[Tensor](), -math.inf, plan.b.sqrt()
    rounding = 10 * torch.finfo(plan.x.dtype).eps * (plan.epsilon + 0.1)
    least = list[float]()  # The lowest error so far, at each iteration.
    for count in range(_MOST_ITERATIONS):
        f, columns = plan.balance(g)
        value, error = torch.stack([plan.a @ f + plan.b @ g, plan.b @ (columns - 1).abs()]).tolist()
        if len(iterates) > 1 and not value >= highest - rounding:
            g, iterates, changes = iterates[-1], [], []
            continue
        if not error > tolerance * (1 if count else slack):
            break
        least.append(min([error, *least[-1:]]))
        if len(least) > patience and least[-1] > _STALLED * least[-patience]:
            break
        highest, change = value, -plan.epsilon * columns.clamp_min(1e-30).log()
        iterates, changes = (
            [*iterates[-_HISTORY:], g + change],
            [*changes[-_HISTORY:], root * change],
        )
        g = iterates[-1]
        if len(iterates) > 1:
            steps, turns = torch.stack(iterates).diff(dim=0), torch.stack(changes).diff(dim=0)
            gram = turns @ turns.T
            gram.diagonal().mul_(1 + 1e-6).add_(1e-300)
            g = g - torch.linalg.solve_ex(gram, turns @ changes[-1]).result @ steps
    else:
        g = iterates[-1] if iterates else g
    return g, error
