import numpy as np
import pytest
import torch
import trimesh

import rieszflow as rf
from rieszflow.applications.meshes.simplices import fit_to_draw, sizes

PLY_LINE = (
    "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\n"
    "property float z\nelement edge 2\nproperty int vertex1\nproperty int vertex2\nend_header\n"
    "0 0 0\n3 0 0\n3 1 0\n0 1\n1 2\n"
)
LINES = {
    "l.obj": "# Maß\nv 0 0 0\nv 3 0 0\nv 3 1 0\nl 1 2 -1\n",
    "l.ply": PLY_LINE,
    "l.csv": "x,y,z\n0,0,0\n3,0,0\n3,1,0\n",
}


@pytest.mark.parametrize("suffix", ["ply", "obj", "stl", "off", "glb"])
def test_each_format_gives_the_uniform_measure(tmp_path, suffix):
    trimesh.creation.box([1, 2, 4]).export(path := tmp_path / f"brick.{suffix}")
    measure = rf.measures.Surface(path=str(path)).load(10).measure
    # The two faces of area 8 lie at x = ±½, and on the other 12 of area x is uniform.
    assert measure.weights @ measure.points[:, 0] ** 2 == pytest.approx(
        (16 / 4 + 12 / 12) / 28, rel=0.01
    )


@pytest.mark.parametrize("name", LINES)
def test_a_polyline_gets_points_by_its_length(tmp_path, name):
    (tmp_path / name).write_text(LINES[name], "cp1252")
    x = rf.flow(None, "minimize", 40, domain=rf.Mesh(path=str(tmp_path / name))).particles
    assert ((x[:, 1] == 0) | (x[:, 0] == 3)).all()
    assert (x[:, 1] > 0).sum() == 10


def test_points_beat_a_stratified_sample(train):
    mesh, dice = trimesh.creation.capsule(2, 0.5, count=[12, 12]), np.random.default_rng(0)
    mesh.export("pill.stl")

    def stratified(count):
        places = (np.arange(count) + 0.5) / count * mesh.area
        corners = mesh.triangles[mesh.area_faces.cumsum().searchsorted(places)]
        return (dice.dirichlet([1, 1, 1], count)[..., None] * corners).sum(1)

    keys = ["domain=mesh", "domain.path=pill.stl", "scheme=minimize", "n_particles=200"]
    assert train(*keys, "logger=none", "hydra.run.dir=run").status == 0
    x, fine = np.load("run/particles.npy"), stratified(10_000)
    assert trimesh.proximity.closest_point_naive(mesh, x)[1].max() < 1e-6
    assert 2 * rf.mmd2(x, fine) < rf.mmd2(stratified(200), fine)


def test_a_large_mesh_is_drawn_with_few_triangles_of_the_same_area():
    pieces = torch.from_numpy(np.array(trimesh.creation.icosphere(5).triangles))
    drawn = fit_to_draw(pieces)
    assert len(drawn) <= 12_000 < len(pieces)
    assert sizes(drawn).sum() == pytest.approx(4 * np.pi, rel=0.05)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n", "m.obj is broken"),
        ("m.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 7\n", "m.off is broken"),
        ("m.obj", "v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "no area or length"),
        ("m.obj", "v 0 0 0\nv 1 0 nan\nv 0 1 0\nf 1 2 3\n", "is nan"),
        ("m.obj", "v 0 0 0\nv 1 0 0\n", "no triangles or lines"),
        ("m.ply", PLY_LINE[:60], "m.ply is broken"),
        ("m.stl", "", "m.stl is broken"),
        ("l.csv", "x,y\n0,0\n1,\n2,1\n", "row 3 lacks 'y'"),
    ],
)
def test_a_broken_mesh_is_refused_by_name(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(rf.InputError, match=message):
        rf.flow(None, "minimize", domain=rf.Mesh(path=str(tmp_path / name)))
