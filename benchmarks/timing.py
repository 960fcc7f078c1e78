"""Side-by-side timing, and tables in Markdown."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence


def medians(*contenders: Callable[[], object], rounds: int = 7, burst: float = 0.2) -> list[float]:
    """Median seconds of each, after a warm-up. They take turns, so drift hits all alike."""
    samples: list[list[float]] = [[] for _ in contenders]
    for contender in contenders:
        contender()
    for _ in range(rounds):
        for contender, own in zip(contenders, samples, strict=True):
            spent = 0.0
            while spent < burst:
                start = time.perf_counter()
                contender()
                own.append(time.perf_counter() - start)
                spent += own[-1]
    return [statistics.median(own) for own in samples]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (
            f"{cell:.3g}"
            if isinstance(cell, float) and abs(cell) < 999
            else f"{cell:,.0f}"
            if isinstance(cell, int | float)
            else cell
            for cell in row
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
