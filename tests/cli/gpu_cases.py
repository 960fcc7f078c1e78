"""Every scheme, domain, kernel and sampler, as arguments of the training program."""

import numpy as np
from PIL import Image

BASE = "trainer=gpu logger=none progress=false training.iterations=2 training.first_iterations=2"
TABLE = "target=file target.path=rows.csv n_particles=12"
FLOW = f"{TABLE} tau=0.1 t_end=0.1"
SAMPLER = "scheme=generative n_particles=12 t_end=4"
SCANS = "target=image_folder target.path=scans network=conv network.channels=2"
IMAGES = f"{SCANS} {SAMPLER}"
CASES = {
    **{name: f"{FLOW} scheme={name} init=dirac" for name in ("backward", "forward", "particle")},
    "mlp": f"{FLOW} init=dirac network=mlp training.batch_size=8",
    "gauss_newton": f"{FLOW} init=dirac network=mlp tau=0.05",
    "minimize": f"{TABLE} scheme=minimize t_end=2",
    "select": f"{TABLE} scheme=select t_end=1",
    "adaptive": f"{FLOW} schedule=adaptive kernel=laplace",
    "line": "experiment=line n_particles=12 tau=0.1 t_end=0.1",
    "branching": "experiment=branching scheme=forward n_particles=12 tau=0.1 t_end=0.1",
    "barycenter": "experiment=barycenter +target.measures.circle.n_points=9 "
    "+target.measures.square.n_points=9 n_particles=12 tau=0.1 t_end=0.1",
    "conv": f"{SCANS} n_particles=4 tau=0.1 t_end=0.1",
    "box": f"{FLOW} domain=box scheme=forward",
    "sphere": "domain=sphere kernel=inverse_power n_particles=12 tau=0.1 t_end=0.1",
    "mesh": "domain=mesh domain.path=face.obj target.n_points=30 n_particles=12 tau=0.1 t_end=0.1",
    "curve": f"{TABLE} target.columns=[0,1] domain=curve scheme=minimize t_end=2",
    "log": "experiment=interaction kernel=log scheme=particle scheme.start_radius=0.03 "
    "n_particles=12 tau=0.1 t_end=0.1",
    "gaussian": f"{FLOW} kernel=gaussian",  # The other bell-shaped ones take the same path.
    "riesz_l1": f"{FLOW} kernel=riesz_l1",
    "fast": f"{FLOW} target.columns=[0,1] sums.method=fast",
    "sliced": f"{FLOW} sums.method=sliced",
    "rows": f"target=file target.path=rows.csv {SAMPLER}",
    "posterior": f"target=file target.path=rows.csv target.given=[0] {SAMPLER}",
    "sinkhorn": f"{FLOW} functional=sinkhorn",
    "noise": f"{TABLE} functional=mmd_entropy scheme=particle domain=box t_end=0.001",
    "maps": "experiment=fokker_planck scheme=backward n_particles=12 tau=0.1 t_end=0.1",
    "images": f"{IMAGES} training.batch_size=8",
    "completions": f"{IMAGES} target.given=upper_half",
}
# Two ranks take twice as long, so they run two of the choices above at a time.
PAIRED = {
    "backward_adaptive": f"{FLOW} init=dirac schedule=adaptive schedule.tolerance=0.3",
    "forward_sliced": f"{FLOW} init=dirac scheme=forward sums.method=sliced",
    "mlp_sinkhorn": f"{CASES['mlp']} functional=sinkhorn",
}
GIVEN = {"posterior": 0.5, "completions": np.full(16, 0.5)}


def write_files(folder):
    dice = np.random.default_rng(0)
    np.savetxt(folder / "rows.csv", dice.normal(size=(40, 6)), delimiter=",")
    (folder / "face.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 3\n")
    (folder / "scans").mkdir(exist_ok=True)
    for k in range(12):
        Image.fromarray(dice.integers(255, size=(4, 4), dtype=np.uint8)).save(
            folder / f"scans/{k}.png"
        )


def later_end(name):
    return 2 * float((CASES | PAIRED)[name].split("t_end=")[1].split()[0])
