"""Whether trees or a mixture are to give a table's new rows."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from rieszflow.applications.samplers.first_generator import first_generator
from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.networks.generator import Generator, UserNetworks
from rieszflow.applications.samplers.observed_columns import ObservedColumns
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import TrainingData
from rieszflow.applications.samplers.tree_step import tree_generator
from rieszflow.applications.samplers.two_sample import Telling, told_apart
from rieszflow.applications.tables.rules import Rule
from rieszflow.base.clouds import draw_evenly
from rieszflow.base.streams import stream
from rieszflow.base.units import Degrees
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.solvers.networks.mlp import Mlp

_FEW_CATEGORIES = 2  # Among a posterior's parameters. A mixture needs a component for each choice.
_TRIED_ROWS = 3000
_MOST_TRIED_COLUMNS = 100
_MARGIN = 0.03  # Of the AUC, beyond chance. JKO steps will still improve the mixture.


def can_have_trees(data: TrainingData) -> bool:
    is_flat = isinstance(data.region, BoxRegion | None) and not isinstance(
        data.target.units, Degrees
    )
    return data.is_table and is_flat


def suits_trees(data: TrainingData) -> bool:
    """A mixed table does. But a network reads observed numbers far better than a tree."""
    if not (can_have_trees(data) and data.description.is_mixed):
        return False
    given = data.condition.table if isinstance(data.condition, ObservedColumns) else None
    has_numbers = given and len(given.levels) < len(given.columns)
    categories = sum(bool(own.levels or own.gap) for own in data.description.modelled)
    has_codes = any(not (own.levels or own.column.is_quantity) for own in data.description.modelled)
    return not has_numbers or has_codes or categories > _FEW_CATEGORIES


def trees_do_better(data: TrainingData, state: GenerativeState, rules: Sequence[Rule]) -> bool:
    """For plain numbers, both are tried on some of the rows, and a classifier decides."""
    is_named = data.target.kind.column_names() and data.target.dim <= _MOST_TRIED_COLUMNS
    if data.condition or not (is_named and can_have_trees(data)):
        return False
    rng = stream(state.seed, "trial")
    rows = state.training[torch.randperm(len(state.training), generator=rng)[:_TRIED_ROWS]]
    real = data.rounded(
        data.measure.points[rows[draw_evenly(data.measure.weights[rows], len(rows))]]
    )

    def judged(generator: Generator) -> Telling:
        model, generator.rules = Model(generator, data), rules
        generator.quantile_map = model.quantile_map(replace(state, training=rows))
        return told_apart(real, data.rounded(model.draw(None, len(rows), rng)))

    mixture = judged(first_generator(data, rows, None, UserNetworks(None, None), Mlp(), None)[0])
    enough = mixture.auc - _MARGIN - mixture.error
    return enough > 0.5 and judged(tree_generator(data, rows, rules, lambda: None)).auc < enough
