"""Numbers as people write them: decimal points or commas, and groups of thousands."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

_MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "-", "--", "–", "—", "?", "."),
    *("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "<na>", "\\n", "missing"),
}
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_PLAIN = re.compile(r"[0-9eE+\-.\n]*")
_DECORATED = re.compile(r"[(<>≤≥~=']?\s*[-+]?[$€£¥]?\s*\"?[-+]?\d[\d.,' ]*\"?\s*(%|[$€£¥]|\)|-)?")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PLAIN = {
    "point": str.maketrans("", "", ", '’"),
    "comma": str.maketrans(",", ".", ". '’"),
}


class Typed(str):
    """A number that a spreadsheet stored as one, so that no convention applies to it."""


def parse(cell: str, decimal: str) -> float:
    """The cell's value under one convention, or NaN."""
    if isinstance(cell, Typed):
        return float(cell)
    if not cell.isascii():
        cell = (
            unicodedata.normalize("NFKC", cell) if cell.isprintable() and "²" not in cell else cell
        )
        cell = (
            re.sub("[\xa0\u202f\u2009]", " ", cell).replace("−", "-").strip("\u200b\u200e\u200f ")
        )
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[decimal]))
    return math.inf if _INFINITE.fullmatch(cell) else math.nan


def parse_column(cells: Sequence[str], decimal: str) -> np.ndarray:
    if decimal == "point" and _PLAIN.fullmatch("\n".join(cells)):
        try:
            return np.array(cells, np.float64)
        except ValueError:
            pass
    return np.array([parse(cell, decimal) for cell in cells], np.float64)


def is_number(cell: str) -> bool:
    return not (math.isnan(parse(cell, "point")) and math.isnan(parse(cell, "comma")))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_decorated(cell: str) -> bool:
    """A number with a currency, a percent sign or the like: not text, and not safe to read."""
    return bool(_DECORATED.fullmatch(cell)) and not re.fullmatch(r"[\d., ]+", cell)


def conventions(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number, if they make a difference."""
    if isinstance(cell, Typed) or ("," not in cell and "." not in cell):
        return set()
    return {decimal for decimal in _NUMBER if not math.isnan(parse(cell, decimal))}
