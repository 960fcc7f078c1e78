"""Each column's distribution in the data and in the result."""

from typing import NamedTuple

import numpy as np

_BINS = (8, 30)  # At least and at most.
_TAIL = 0.005  # This share at each end goes into the outermost bins, so that tails hide nothing.


class Histogram(NamedTuple):
    """`data` and `result` are shares of each bin. A category's bins are its `levels`."""

    name: str
    edges: np.ndarray
    data: np.ndarray
    result: np.ndarray
    note: str
    levels: list[str] | None = None

    @classmethod
    def of_levels(
        cls, name: str, data: np.ndarray, weights: np.ndarray, result: np.ndarray, levels: list[str]
    ) -> "Histogram":
        """From the codes 0, 1, … Any other is a gap, which comes before them."""
        edges = np.arange(-1 if data.min() < 0 else 0, len(levels) + 1) - 0.5
        theirs, ours = (
            np.histogram(codes.clip(edges[0], edges[-1]), edges, weights=masses)[0]
            for codes, masses in ((data, weights), (result, np.full(len(result), 1 / len(result))))
        )
        return cls(
            name, edges, theirs, ours, "The first bar is the gaps." * bool(edges[0] < -1), levels
        )

    @classmethod
    def of(
        cls, name: str, data: np.ndarray, weights: np.ndarray, result: np.ndarray
    ) -> "Histogram":
        low, high = np.quantile(data, [_TAIL, 1 - _TAIL])
        if low == high:
            low, high = data.min(), data.max()
        # A result that has left the data's range must be seen to have.
        low = result.min() if result.min() < data.min() else low
        high = result.max() if result.max() > data.max() else high
        count = int(np.clip(1.5 * len(result) ** 0.5, *_BINS))
        half = (high - low) / (2 * (count - 1)) or 0.5 * max(1, abs(low)) / count
        edges = np.linspace(low - half, high + half, count + 1)
        theirs, ours = (
            np.histogram(values.clip(low, high), edges, weights=masses)[0]
            for values, masses in ((data, weights), (result, np.full(len(result), 1 / len(result))))
        )
        ranges = (f"{values.min():.4g} to {values.max():.4g}" for values in (data, result))
        return cls(name, edges, theirs, ours, "data {}; result {}".format(*ranges))
