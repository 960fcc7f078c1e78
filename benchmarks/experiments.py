"""The sweeps behind the gallery and the table of errors."""

from pathlib import Path

from matplotlib.cbook import get_sample_data

from benchmarks.jobs import sweep

SCHEMES = ("backward", "forward", "particle")
_EACH_SCHEME = f"scheme={','.join(SCHEMES)}"
_SHAPES = "experiment=interaction scheme=particle scheme.start_shape=square,disc,ellipse,cross"
_PHOTOGRAPH = get_sample_data("grace_hopper.jpg", asfileobj=False)

EXAMPLES = (
    *("mnist", "smiley", "line", "drawing"),
    *("diracs", "branching", "barycenter", "mnist_uniform"),
)
SWEEPS = {
    **{name: [f"experiment={name}", _EACH_SCHEME] for name in (*EXAMPLES, "interaction")},
    "exponents": [
        *("experiment=interaction", "scheme=backward,particle"),
        *("r=0.5,1,1.5", "tau=0.05,0.1"),
    ],
    "shapes": _SHAPES.split(),
    "shapes_l1": [*_SHAPES.split(), "kernel=riesz_l1"],
    "stippling": [
        *("target=image", f"target.path='{_PHOTOGRAPH}'"),
        *("scheme=particle", "n_particles=5000,50000"),
    ],
}


def runs(name: str) -> list[Path]:
    return sweep(name, *SWEEPS[name])
