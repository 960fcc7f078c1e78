"""Spheres, an interval, meshes and a curve."""

import sys
from collections.abc import Iterator
from importlib.metadata import distribution

import numpy as np
import point_cloud_utils as pcu
import torch
import trimesh
from scipy.spatial import KDTree

import rieszflow as rf
from benchmarks.timing import print_table
from tests.axisymmetric import latitude_errors

FLOWS = ("backward", "forward", "particle")


def mesh_path(name: str) -> str:
    return str(distribution("pyvista").locate_file(f"pyvista/examples/{name}.ply"))


def to_the_sphere(x: torch.Tensor) -> float:
    """D² to the uniform measure, whose mean distance from any of its points is 4/3."""
    return 2 / 3 - float(torch.pdist(x).sum()) / len(x) ** 2


def best_on_the_sphere() -> Iterator[list[object]]:
    for count in (4, 6, 12, 1000):
        result = rf.flow(None, "minimize", count, domain=rf.Sphere())
        scaled = to_the_sphere(result.particles) * count**1.5
        yield [count, f"{scaled:.5f}", result.summary["train_seconds"]]


def from_the_pole() -> Iterator[list[object]]:
    for scheme in FLOWS:
        path = rf.flow(None, scheme, 1000, domain=rf.Sphere(), tau=0.05, t_end=4)
        end, errors = rf.flow(None, scheme, 1000, domain=rf.Sphere()), latitude_errors(path)
        ends = rf.flow(None, scheme, 1000, domain=rf.Box(low=[-1], high=[1]))
        masses = (float((ends.particles * side > 0.99).double().mean()) for side in (-1, 1))
        seconds = ", ".join(f"{run.summary['train_seconds']:.0f}" for run in (path, end, ends))
        evenness = to_the_sphere(end.particles) / (2 / 3 / 1000)
        yield [scheme, errors.max(), evenness, ", ".join(f"{m:.3f}" for m in masses), seconds]


def poisson_disks(mesh: trimesh.Trimesh, count: int) -> np.ndarray:
    """It gives a third more points than it is asked for, so take the nearest of many tries."""
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces, np.int32)
    tries = (
        pcu.sample_mesh_poisson_disk(vertices, faces, asked, random_seed=1)
        for asked in range(count // 2, count, count // 100)
    )
    nearest = min(tries, key=lambda sample: abs(len(sample[0]) - count))
    return pcu.interpolate_barycentric_coords(faces, *nearest, vertices)


def meshes() -> Iterator[list[object]]:
    """D² is to a million stratified points. Evenness is the nearest neighbours' distance."""
    for name in ("airplane", "ant", "nut"):
        mesh, dice = trimesh.load_mesh(mesh_path(name), process=False), np.random.default_rng(0)

        def stratified(count: int, mesh: trimesh.Trimesh = mesh, dice=dice) -> np.ndarray:
            places = (np.arange(count) + dice.random()) / count * mesh.area
            corners = mesh.triangles[mesh.area_faces.cumsum().searchsorted(places)]
            return (dice.dirichlet([1, 1, 1], count)[..., None] * corners).sum(1)

        result = rf.flow(None, "minimize", 2000, domain=rf.Mesh(path=mesh_path(name)))
        fine = stratified(10**6)
        samples = result.particles.numpy(), poisson_disks(mesh, 2000), stratified(2000)
        ours, poisson, plain = (
            float(rf.mmd2(x, fine, method="fast", tolerance=1e-2)) for x in samples
        )
        gaps = [KDTree(x).query(x, 2)[0][:, 1] for x in samples]
        spreads = ", ".join(f"{g.std() / g.mean():.2f}" for g in gaps)
        holes = ", ".join(
            f"{np.quantile(KDTree(x).query(fine[::20])[0], 0.999) / gaps[0].mean():.2f}"
            for x in samples
        )
        yield [name, result.summary["train_seconds"], plain / ours, poisson / ours, spreads, holes]


TABLES = {
    "best": (["N", "D² · N^1.5", "s"], best_on_the_sphere),
    "pole": (
        ["scheme", "latitude error", "D² over independent draws'", "mass at the ends", "s"],
        from_the_pole,
    ),
    "meshes": (
        ["mesh", "s", "gain over stratified", "over Poisson disks", "variation of gaps", "holes"],
        meshes,
    ),
}

if __name__ == "__main__":
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
