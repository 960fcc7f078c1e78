"""Finds the rules of a table. One counts only if independent columns would hardly keep it."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from rieszflow.applications.tables.columns import Rounded
from rieszflow.applications.tables.description import Description, Entry
from rieszflow.applications.tables.rules import ROUNDING, Lookup, Order, Rule, Sum, column_of

_MOST_COLUMNS = 300  # The search takes time for each pair.
_CHANCE = 1e-4  # That a table of independent columns is found to have a rule.
_SCREENED_ROWS = 300  # Nearly all candidates fail among so many.
_FITTED_ROWS = 5000  # To which sums are fitted. All rows then check them.
_SPARE_ROWS = 10  # Beyond the terms of a sum, which could be fitted to any rows.
_ROWS_PER_KEY = 3
_COLLINEAR = 1e-4  # Of a column's spread. A smaller residual is worth checking for an exact sum.
_FACTOR_DIGITS = 5


def find_rules(description: Description, coded: Tensor) -> list[Rule]:
    """In the order in which they are imposed. Repeated rows count once, as they prove nothing."""
    entries, dim = description.modelled, coded.shape[1]
    if not 1 < dim <= _MOST_COLUMNS:
        return []
    rows = description.with_gaps(description.decode(coded)).numpy()
    rows = rows[_first_occurrences(coded.numpy())]
    rows = np.asfortranarray(rows[np.random.default_rng(0).permutation(len(rows))])
    surprise = math.log(dim**2 / _CHANCE)
    varying = [k for k in range(dim) if entries[k].column.is_modelled and _varies(rows[:, k])]
    lookups = _lookups(rows, varying, surprise)
    numbers = [k for k in varying if not entries[k].levels]
    free = [k for k in numbers if all(k != own.fixed or own.key >= dim for own in lookups)]
    sums = [*_sums(rows, [k for k in numbers if k not in free], free, entries)]
    return [*lookups, *sums, *_orders(rows, numbers, entries, surprise)]


def _first_occurrences(rows: np.ndarray) -> np.ndarray:
    """By the rows' bytes, so that no column's scale hides the differences in another."""
    packed = np.ascontiguousarray(rows + 0.0).view(f"V{rows.itemsize * rows.shape[1]}")
    return np.sort(np.unique(packed, return_index=True)[1])


def _varies(values: np.ndarray) -> bool:
    return len(np.unique(values)) > 1


def _lookups(rows: np.ndarray, columns: list[int], surprise: float) -> list[Lookup]:
    dim, found = rows.shape[1], {}
    columns = columns + [dim + k for k in columns if np.isnan(rows[:, k]).any()]
    own = {k: column_of(torch.from_numpy(rows), k).numpy() for k in columns}
    coded = {k: np.unique(np.nan_to_num(own[k], nan=-np.inf), True, True, True) for k in columns}
    for a, (keys, firsts, places, _) in coded.items():
        if len(keys) * _ROWS_PER_KEY > len(rows):
            continue
        for b, (values, _, codes, counts) in coded.items():
            # Of two columns that fix each other, the earlier is the key.
            if (len(values), -b) >= (len(keys), -a):
                continue
            table = codes[firsts]
            if all(
                (table[places[part]] == codes[part]).all() for part in (slice(_SCREENED_ROWS), ...)
            ):
                # By chance, each later row of a key would have had to repeat the first one's value.
                later = counts - np.bincount(table, minlength=len(values))
                if -later @ np.log(counts / len(rows)) > surprise + len(keys) ** 0.5:
                    found[a, b] = Lookup(a, b, torch.tensor(keys), torch.tensor(own[b][firsts]))
    implied = {(a, c) for a, b in found for c in columns if (b, c) in found or c == b + dim}
    kept = [rule for (a, b), rule in found.items() if (a, b) not in implied and b != a + dim]
    return sorted(kept, key=lambda rule: (-len(rule.keys), rule.key))


def _sums(
    rows: np.ndarray, fixed: list[int], free: list[int], entries: list[Entry]
) -> Iterator[Sum]:
    """Each column is fitted by those with fewer different values, whose rounding it can take up."""
    order = fixed + sorted(free, key=lambda k: len(np.unique(rows[:_FITTED_ROWS, k])))
    is_gap = np.isnan(rows)
    while order and (~is_gap[:, order].any(1)).sum() < len(order) + _SPARE_ROWS:
        order.remove(max(reversed(order), key=lambda k: is_gap[:, k].sum()))
    whole = rows[~is_gap[:, order].any(1)][:_FITTED_ROWS]
    offsets, terms = whole - whole[:1], list[int]()
    offsets -= offsets.sum(0) / max(1, len(whole))
    basis = np.empty((len(whole), 0))
    for k in order:
        size = np.linalg.norm(rest := offsets[:, k])
        for _ in range(2):  # Gram–Schmidt needs a second pass.
            rest = rest - basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _COLLINEAR * size:
            basis, terms = np.column_stack([basis, rest / np.linalg.norm(rest)]), [*terms, k]
        elif size and k in free and (rule := _exact_sum(rows, offsets, k, terms, entries)):
            yield rule


def _exact_sum(
    rows: np.ndarray, offsets: np.ndarray, total: int, terms: list[int], entries: list[Entry]
) -> Sum | None:
    sizes = np.linalg.norm(offsets[:, terms], axis=0)
    parts = np.linalg.lstsq(offsets[:, terms] / sizes, offsets[:, total], rcond=None)[0]
    is_used = np.abs(parts) > _COLLINEAR**2 * np.linalg.norm(offsets[:, total])
    factors = np.array([float(f"{own:.{_FACTOR_DIGITS}g}") for own in (parts / sizes)[is_used]])
    used = np.array(terms)[is_used].tolist()
    own = rows[:, [total, *used]]
    own = own[~np.isnan(own).any(1)]
    left = own[:, 0] - own[:, 1:] @ factors
    is_single = any(entries[k].kind == pa.float32() for k in (total, *used))
    is_exact = not is_single or isinstance(entries[total].column, Rounded)
    slack = (ROUNDING if is_exact else 2.0**-21) * (np.abs(own).max(0) @ np.abs([1, *factors]))
    constant = float(f"{np.median(left):.12g}") if abs(np.median(left)) > slack else 0.0
    # Columns with few values often agree by chance, and there are many ways to choose the terms.
    shuffled = np.random.default_rng(0).permuted(own, axis=0) @ np.r_[1, -factors]
    chance = (1 + (np.abs(shuffled - constant) <= slack).sum()) / (1 + len(own))
    surprise = math.log(1 / _CHANCE) + (1 + len(used)) * math.log(2 * rows.shape[1])
    if (
        np.abs(left - constant).max() <= slack
        and -(len(own) - len(used)) * math.log(chance) > surprise
    ):
        return Sum(total, used, factors.tolist(), constant, float(slack))
    return None


def _orders(
    rows: np.ndarray, columns: list[int], entries: list[Entry], surprise: float
) -> list[Order]:
    is_dated, head = [pa.types.is_temporal(own.kind) for own in entries], rows[:_SCREENED_ROWS]
    strict = dict[tuple[int, int], bool]()
    for a in columns:
        is_above = np.asarray(~(head[:, [a]] > head).any(0))
        for b in (b for b in columns if is_above[b] and b != a and is_dated[a] == is_dated[b]):
            low, high = rows[:, [a, b]][~np.isnan(rows[:, a] + rows[:, b])].T
            if (low > high).any() or (low == high).all():
                continue
            # So many rows would be out of order if the two were independent.
            if np.searchsorted(np.sort(high), low).mean() > surprise:
                strict[a, b] = bool((low < high).all())
    middles = [k for k in columns if not np.isnan(rows[:, k]).any()]
    implied = {
        (a, c)
        for a, c in strict
        for b in middles
        if (a, b) in strict and (b, c) in strict and strict[a, c] <= (strict[a, b] or strict[b, c])
    }
    return [Order(*pair, is_strict) for pair, is_strict in strict.items() if pair not in implied]
