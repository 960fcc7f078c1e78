"""Numbers as people write them: decimal points or commas, groups of thousands, and debits.

The patterns serve both Python's `re`, for single cells, and Arrow's RE2, for whole columns.
"""

import re
import unicodedata
from decimal import Decimal

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "-", "--", "–", "—", "?", "."),
    *("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "<na>", "\\n", "missing"),
)
MARKS = {"point": ".", "comma": ","}
INFINITE = r"[+-]?(?i:inf|infinity|∞)"
DECORATED = r"[(<>≤≥~=']?\s*[-+]?[$€£¥]?\s*\"?[-+]?\d[\d.,' ]*\"?\s*(?:%|[$€£¥]|\)|-)?"
_CURRENCIES = "$€£¥"
PREFIX = f"[{_CURRENCIES}] ?"
SUFFIX = f"[ \u00a0\u202f]?[%{_CURRENCIES}]"
DIGITS_ONLY = r"[\d., ]+"
_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
ADDRESS = rf"{_OCTET}(?:\.{_OCTET}){{3}}"


def _pattern(mark: str, group: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    unsigned = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)"
    return rf"[+-]?{unsigned}(?:[eE][+-]?\d+)?|\({unsigned}\)|{unsigned}-"


NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
ANY_NUMBER = "|".join([*NUMBER.values(), INFINITE])
_ANY_NUMBER = re.compile(ANY_NUMBER, re.ASCII)


class Typed(str):
    """A number that a spreadsheet stored as one, so that no convention applies to it."""

    def without_mark(self) -> str:
        """The same number as digits and an exponent, which every convention reads alike."""
        sign, digits, exponent = Decimal(self).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def plainly(cell: str) -> str:
    """With ASCII for wide digits, fixed spaces and the minus sign. Powers stay what they are."""
    if cell.isascii() or re.search("[²³¹⁰-₉]", cell):
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip("\u200b\u200e\u200f ")


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(plainly(cell)))


def affixes(cell: str) -> tuple[str, str]:
    """The currency before a number, and the currency or the percent sign after it."""
    before, after = re.match(rf"[-−+(]?({PREFIX})", cell), re.search(rf"({SUFFIX})\)?$", cell)
    return before[1] if before else "", after[1] if after else ""


def is_amount(cell: str) -> bool:
    """A number, perhaps with its `affixes`."""
    prefix, suffix = affixes(cell)
    return is_number(cell.replace(prefix, "", 1).replace(suffix, "", 1))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_address(cell: str) -> bool:
    """An IP address, which may look like a number with grouped thousands."""
    return bool(re.fullmatch(ADDRESS, cell))


def is_decorated(cell: str) -> bool:
    """A number with a currency, a percent sign or the like: not text, whether or not it is read."""
    return bool(re.fullmatch(DECORATED, cell)) and not re.fullmatch(DIGITS_ONLY, cell)
