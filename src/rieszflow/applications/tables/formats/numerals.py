"""Numbers as people write them: decimal points or commas, groups of thousands, and debits.

The patterns serve both Python's `re`, for single cells, and Arrow's RE2, for whole columns.
"""

import re
import unicodedata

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
