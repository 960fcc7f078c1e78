"""The sweeps behind the gallery and the table of errors."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from benchmarks.jobs import sweep

SCHEMES = ("backward", "forward", "particle")
_EACH_SCHEME = f"scheme={','.join(SCHEMES)}"
_SHAPES = "experiment=interaction scheme=particle scheme.start_shape=square,disc,ellipse,cross"
_MESHES = "outputs/gallery/meshes"  # Copied there, so that no label shows where pyvista lies.

EXAMPLES = (
    *("mnist", "smiley", "line", "drawing"),
    *("diracs", "branching", "barycenter", "mnist_uniform"),
)
DIFFUSIONS = ("fokker_planck", "porous_medium", "keller_segel")
SWEEPS = {
    **{name: [f"experiment={name}", _EACH_SCHEME] for name in (*EXAMPLES, "interaction")},
    **{name: [f"experiment={name}"] for name in DIFFUSIONS},
    "temperatures": [
        *("target=smiley", "functional=mmd_entropy"),
        *("functional.temperature=0.1,0.01,0.001", "t_end=30"),
    ],
    "exponents": ["experiment=comparison"],
    "schemes": [
        *(
            "experiment=interaction",
            "network=local",
            "scheme=backward,particle",
            "r=0.5,1,1.5",
            "seed=0,1,2",
        ),
        *("schedule=adaptive", "schedule.tolerance=0.03,0.01,0.003"),
    ],
    "kernels": [
        *("kernel=riesz,gaussian,laplace,matern,inverse_multiquadric", "scheme=particle"),
        *("init=gaussian", "init.mean=[-1.2,0]", "init.std=0.05", "n_particles=1000"),
    ],
    "shapes": _SHAPES.split(),
    "shapes_l1": [*_SHAPES.split(), "kernel=riesz_l1"],
    "stippling": [
        *("target=image", "target.path=example:portrait"),
        *("scheme=minimize", "n_particles=50000"),
    ],
    "box": [
        "domain=box",
        "domain.low=-1",
        "domain.high=1",
        "target=none",
        "t_end=3",
        "scheme=backward,particle",
    ],
    "sphere": ["experiment=sphere", "scheme=backward,forward"],
    "mesh": [
        "domain=mesh",
        f"domain.path={_MESHES}/airplane.ply,{_MESHES}/ant.ply",
        "scheme=minimize",
    ],
    "curve": ["target=image", "target.path=example:portrait", "domain=curve", "scheme=minimize"],
}


def local_runs(name: str) -> list[Path]:
    return sweep(f"{name}_local", f"experiment={name}", "network=local", "scheme=backward,forward")


def runs(name: str) -> list[Path]:
    if name == "mesh":
        examples = Path(str(distribution("pyvista").locate_file("pyvista/examples")))
        Path(_MESHES).mkdir(parents=True, exist_ok=True)
        for path in examples.glob("*.ply"):
            shutil.copy(path, _MESHES)
    return sweep(name, *SWEEPS[name])
