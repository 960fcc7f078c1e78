"""The real rows that best stand for a table."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from rieszflow.applications.selection.exchange import Part
from rieszflow.base.cells import cell_order
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import riesz_for
from rieszflow.base.settings import Natural
from rieszflow.base.streams import stream, stream_seed
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.kernel_energies import Discrepancy
from rieszflow.problem.starts import StartSource
from rieszflow.problem.target import Target, TargetSource
from rieszflow.runs.purposes import BestPoints, unconditional
from rieszflow.solvers.memory import State
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import Memory, Outcome, Task

_MOST_PLACES = 5000  # In one part. A sweep costs places × rows, which parts keep linear.
_ANNEALING_WORK = 4e10  # Coordinates that the annealed sweeps visit: a few seconds.
_ANNEALED_SWEEPS = (6, 200)  # At least and at most.
_FIRST_HEAT = 0.1  # At a higher temperature the selection is no better than a random one.
_LAST_HEAT = 0.015  # At a lower one it no longer changes.
_FIRST_PENALTY = 0.02  # On a category's miscount. It is low while rows find their places.
_LAST_PENALTY = 100.0  # After the annealing, so that the shares are exact.
_MOST_POLISHING = 20  # Sweeps without heat.
_SETTLED_SHARE = 0.002  # They end once no more than this share of the rows is exchanged.
_MOST_CORNERS = 32
_LEVEL_GAP = 0.15  # Of the spread: how far apart rows are that differ only in one category.


@dataclass(frozen=True, eq=False)
class SelectState(State):
    rows: Tensor  # The positions of the chosen rows, sorted.
    parts: list[Part]


class Select(Scheme):
    """The N rows S of the target with the lowest D²(S, ν): a coreset, or a test set.

    Each step is a sweep, in which every chosen row in turn may give way to the best other one.
    The first sweeps are annealed, to get past the local minima in which plain exchange ends.
    Categories keep their shares.

    Args:
        annealing: The number of annealed sweeps. By default as many as take a few seconds.

    >>> import rieszflow as rf
    >>> rf.flow([0.0, 1.0, 2.0, 10.0, 11.0, 12.0], Select(), 2).rows.tolist()
    [1, 4]
    """

    annealing: Natural | None = None
    has_time = False
    moves_points = False

    def pace(self, scales: Scales) -> Pace:
        return Pace(1.0, float(self._annealed_sweeps(scales) + _MOST_POLISHING))

    def check_ranks(self) -> None:
        raise InputError("scheme=select runs in one process, not on ranks: use trainer=cpu.")

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        if type(energy.functional) is not Discrepancy or energy.scene.given_target is None:
            raise InputError("scheme=select picks rows of a target: give one, and functional=mmd.")
        kernel = riesz_for(energy.kernel, "scheme=select")
        (table, levels), count = _table(energy, scales), scales.n_particles
        eligible = table.weights.nonzero().flatten()
        if count > len(eligible):
            raise InputError(
                f"scheme=select needs a row for each of {count:,} particles, but the target has "
                f"{len(eligible):,}: lower n_particles."
            )
        parts = [
            Part.begun(members, places, table, levels, kernel, generator)
            for members, places in _divided(eligible, table, count)
        ]
        outcome = _outcome(parts, energy, converged=False)
        return outcome.particles, outcome.memory

    def step(self, task: Task) -> Outcome:
        table, levels = _table(task.energy, task.scales)
        kernel = riesz_for(task.energy.kernel, "scheme=select")
        sweeps, before = self._annealed_sweeps(task.scales), SelectState.of(task.memory).parts
        progress, is_annealed = (task.number - 1) / max(1, sweeps), task.number <= sweeps
        heat = _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** progress if is_annealed else 0.0
        penalty = _FIRST_PENALTY * 10**progress if is_annealed else _LAST_PENALTY

        def swept(index: int, part: Part) -> tuple[Part, int]:
            seed = stream_seed(task.seed, task.number, index)
            return part.swept(table, levels, kernel, heat, penalty, seed)

        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            each = pool.map if len(before) > 1 else map  # A new thread costs a small sweep's time.
            parts, exchanges = zip(*each(swept, range(len(before)), before), strict=True)
        settled = not is_annealed and sum(exchanges) <= _SETTLED_SHARE * len(task.particles)
        return _outcome(list(parts), task.energy, settled)

    def _annealed_sweeps(self, scales: Scales) -> int:
        if self.annealing is not None:
            return self.annealing
        work = min(scales.n_particles, _MOST_PLACES) * scales.n_target * (8 + scales.dim)
        return int(np.clip(_ANNEALING_WORK / work, *_ANNEALED_SWEEPS))


class Selection(BestPoints):
    name, scheme = "rows", Select

    def check(self, init: StartSource, domain: DomainSource | None) -> None:
        if domain:
            raise InputError("scheme=select picks real rows, so it takes no domain: drop one.")

    def load(self, source: TargetSource, count: int) -> Target:
        return unconditional(source.load_rows(count))

    def rows(self, memory: Memory) -> np.ndarray | None:
        return memory["rows"].numpy() if memory else None


def _table(energy: Energy, scales: Scales) -> tuple[Measure, Tensor]:
    """The rows with further coordinates for their categories, and each row's levels."""
    target = energy.scene.target
    measure = target.measure
    if "select" not in measure.cache:
        columns, levels, first = [measure.points], [measure.points[:, :0].long()], 0
        for codes in target.kind.categories():
            columns.append(
                _corners(int(codes.max()) + 1)[codes] * (_LEVEL_GAP * scales.spread / 2**0.5)
            )
            levels.append(first + codes[:, None])
            first += int(codes.max()) + 1
        points = torch.cat(columns, 1) if first else measure.points
        measure.cache["select"] = Measure(points, measure.weights), torch.cat(levels, 1)
    return measure.cache["select"]


def _corners(count: int) -> Tensor:
    """Points that are √2 apart. Many are about so in random directions, in fewer dimensions."""
    if count <= _MOST_CORNERS:
        return torch.eye(count, dtype=torch.float32)
    return normalize(torch.randn(count, _MOST_CORNERS, generator=stream("corners")).float(), dim=1)


def _divided(eligible: Tensor, table: Measure, count: int) -> list[tuple[Tensor, int]]:
    """Compact parts of the rows, each with its share of the `count` places."""
    pieces = math.ceil(count / _MOST_PLACES)
    if pieces > 1:
        order, bounds = cell_order(table.points[eligible], table.weights[eligible], pieces)
        places = (torch.arange(pieces + 1) * count // pieces).diff()
        if (bounds.diff() >= places).all():  # A few heavy rows may leave a part too small.
            members = eligible[order].tensor_split(bounds[1:-1])
            return [*zip(members, places.tolist(), strict=True)]
    return [(eligible, count)]


def _outcome(parts: list[Part], energy: Energy, converged: bool) -> Outcome:
    rows = torch.cat([part.rows[part.chosen] for part in parts]).sort().values
    memory = SelectState(rows, parts).memory()
    return Outcome(energy.scene.target.measure.points[rows], memory, converged=converged)
