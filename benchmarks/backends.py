"""Each back end's cost in a flow, beside the model that `sums.method=auto` chooses by."""

from collections.abc import Iterator
from functools import partial

from benchmarks.clouds import gaussians
from benchmarks.timing import medians, print_table
from rieszflow import Riesz
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.pairsums.choice import choose_sums, exact_seconds, sliced_seconds
from rieszflow.pairsums.sliced import default_slices


def rows() -> Iterator[list[object]]:
    for count, dim in ((2000, 2), (10_000, 3), (10_000, 10), (4000, 32), (2000, 128)):
        x, y = gaussians(count, dim)
        choose = partial(choose_sums, kernel=Riesz(), n=count, m=count, dim=dim)
        arguments = Cloud.uniform(x), Measure.uniform(y)
        calls = [partial(choose(name).discrepancy, *arguments) for name in ("exact", "sliced")]
        exact, sliced = medians(*calls, rounds=3)
        model = (
            exact_seconds(count, count, dim),
            sliced_seconds(count, count, dim, default_slices(dim)),
        )
        yield [
            f"{count:,}, {dim}",
            *(1e3 * t for t in (exact, model[0], sliced, model[1])),
            choose("auto").name,
        ]


if __name__ == "__main__":
    print_table(["N = M, d", "exact, ms", "model", "sliced, ms", "model", "choice"], rows())
