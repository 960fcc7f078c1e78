"""Sizes past which input is refused before it is allocated."""

from rieszflow.base.errors import InputError

MOST_ROWS = 20_000_000
MOST_PIXELS = 150_000_000
MOST_NUMBERS = 200_000_000
MOST_UNPACKED_BYTES = 25 * MOST_NUMBERS  # About the length of a float64 written in full.
MOST_PARAMETERS = 1_000_000_000  # 16 GB with their gradients and Adam's moments.
MOST_STEPS = 1_000_000


def check_size(count: int, dim: int, what: str, remedy: str) -> None:
    if count > MOST_ROWS or count * dim > MOST_NUMBERS:
        raise InputError(
            f"{what} would be {count:,} × {dim:,} numbers, past the limit of {MOST_ROWS:,} rows "
            f"and {MOST_NUMBERS:,} numbers: {remedy}."
        )
