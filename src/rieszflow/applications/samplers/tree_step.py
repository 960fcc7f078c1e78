"""A table's trees. They start as leaves that draw each column alone, and grow in one step."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from rieszflow.applications.samplers.kept_steps import Gain, concluded
from rieszflow.applications.samplers.model import JUDGED_ROWS, Model
from rieszflow.applications.samplers.networks.column_tree import ColumnTree
from rieszflow.applications.samplers.networks.generator import Layout, UserNetworks
from rieszflow.applications.samplers.networks.tree_generator import TreeGenerator
from rieszflow.applications.samplers.observed_columns import ObservedColumns
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import TrainingData
from rieszflow.applications.samplers.tree_growth import Known, grown_tree
from rieszflow.applications.tables.columns import Column, WithFarValues
from rieszflow.applications.tables.rules import Order, Rule
from rieszflow.base.units import from_user
from rieszflow.solvers.task import Outcome, Task

_MOST_PREDICTORS = 300  # Earlier columns that a tree sees, so wide tables take linear time.
_SCORED = 16  # Pairs of draws for each held-out cell.
_CLOSE = 0.5  # Of a column's spread. One that keeps so near to its bound is drawn as a distance.


def tree_generator(
    data: TrainingData, rows: Tensor, rules: Sequence[Rule], heartbeat: Callable[[], None] | None
) -> TreeGenerator:
    """The trees grow only if there is a `heartbeat`, which is called after each."""
    entries, units = data.description.modelled, data.target.units
    layout, ones = Layout(len(entries), 0, 0, 0, start="trees"), torch.ones(len(entries)).double()
    generator = TreeGenerator(layout, UserNetworks(None, None))
    generator.coder.moments[0] = from_user(0 * ones, units)
    generator.coder.moments[1] = units.lengths(ones) if units else ones
    # A category of many levels tells much of the other columns, and is hard to tell from them.
    order = sorted(range(len(entries)), key=lambda k: -entries[k].levels)
    generator.rules, generator.order, generator.trees = rules, order, []
    table, levels = _table(data, rows, order)
    weights, first = data.measure.weights[rows].numpy(), table.shape[1] - len(entries)
    pairs = {
        frozenset((own.low, own.high)) for own in rules if isinstance(own, Order) and heartbeat
    }

    def grown(k: int, column: int) -> ColumnTree:
        entry, seen = entries[column], min(k, first + _MOST_PREDICTORS)
        earlier = enumerate(order[: seen - first], first)
        bounds = [j for j, own in earlier if {column, own} in pairs and entries[own].is_quantity]
        is_ordinary = entry.is_ordinary(table[:, k]) & _has_distances(entry.column)
        ordinary = {j: table[is_ordinary, j] for j in bounds if is_ordinary.any()}
        base = _base(table[is_ordinary, k], ordinary)
        known = (
            Known(table[:, :seen], levels[:seen], weights)
            if heartbeat
            else Known(table[:, :0], [], weights)
        )
        return grown_tree(known, table[:, k], levels[k], is_ordinary, base)

    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for tree in pool.map(grown, range(first, table.shape[1]), order):
            generator.trees.append(tree)
            if heartbeat:
                heartbeat()
    return generator


def tree_step(task: Task, state: GenerativeState, model: Model) -> Outcome:
    """It has no transport cost and no gradient, so there is nothing for a second step to do."""
    start, data = model.generator, model.data
    if state.kept_step:
        return Outcome(task.particles, state.memory(), converged=True)
    assert isinstance(start, TreeGenerator)
    grown = tree_generator(data, state.training, start.rules, task.heartbeat)
    before, after = (_scores(own, data, state.held[:JUDGED_ROWS]) for own in (start, grown))
    if after.mean() >= before.mean():  # Most trees have fitted noise. Only the others stay.
        for k, gain in enumerate(map(Gain.of, before, after)):
            if gain.mean <= gain.error:
                grown.trees[k], after[k] = start.trees[k], before[k]
    gain = Gain.of(before.mean(0), after.mean(0))
    outcome = concluded(task, state, Model(grown, data), gain, (), gain.mean > 0, is_lenient=False)
    return replace(outcome, converged=True)


def _has_distances(column: Column) -> bool:
    return (column.rest if isinstance(column, WithFarValues) else column).is_quantity


def _base(values: np.ndarray, bounds: dict[int, np.ndarray]) -> int | None:
    """The bound to which a column keeps nearest, as an end does to its start."""
    spreads = {k: _spread(values - own) for k, own in bounds.items()}
    near = (k for k in bounds if spreads[k] < _CLOSE * _spread(values))
    return min(near, key=spreads.__getitem__, default=None)


def _table(data: TrainingData, rows: Tensor, order: list[int]) -> tuple[np.ndarray, list[int]]:
    """The conditions and then the coordinates, and how many codes each has as a category."""
    values = data.rounded(data.measure.points[rows])[:, order]
    levels = [data.description.modelled[k].levels for k in order]
    if not isinstance(data.condition, ObservedColumns):
        return values.numpy(), levels
    given = data.condition.table
    counts = [len(given.levels.get(k, ())) for k in range(len(given.columns))]
    return torch.cat([given.values[rows], values], 1).numpy(), counts + levels


def _scores(generator: TreeGenerator, data: TrainingData, rows: Tensor) -> Tensor:
    """E|x − y| − ½ E|x − x′| of each column and row, in units of the column's spread."""
    table, levels = _table(data, rows, generator.order)
    many, dice, scores = table.repeat(2 * _SCORED, 0), np.random.default_rng(0), []
    for k, tree in enumerate(generator.trees, table.shape[1] - len(generator.trees)):
        one, other = tree.draw(many[:, :k], dice).reshape(len(rows), 2, -1).transpose(1, 0, 2)
        costs = np.abs([one - table[:, [k]], one - other])
        costs = costs.clip(max=1) if levels[k] else costs / (_spread(tree.values) or 1)
        scores.append((costs[0] - costs[1] / 2).mean(1))
    return torch.from_numpy(np.stack(scores))


def _spread(values: np.ndarray) -> float:
    return float(np.abs(values - np.median(values)).mean())
