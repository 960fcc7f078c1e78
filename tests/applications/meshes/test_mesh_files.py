import json
import struct

import ezdxf
import numpy as np
import pandas as pd
import pytest
import trimesh
from matplotlib.path import Path as Outline

import rieszflow as rf
from rieszflow.applications.meshes.simplices import sizes

pytestmark = pytest.mark.usefixtures("no_figures")
SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"


def pieces(path):
    vertices, faces = rf.Mesh(path=str(path)).read_mesh("domain")
    return vertices[faces]


def write(path, vertices, faces, form="ascii"):
    rows = "".join(f"{x!r} {y!r} {z!r}\n" for x, y, z in np.array(vertices, float).tolist())
    listed = "".join(f"{len(own)} {' '.join(map(str, own))} 7\n" for own in faces)
    if path.suffix == ".obj":
        lines = [f"v {row}" for row in rows.splitlines()]
        path.write_text("\n".join(lines + [f"f {' '.join(str(k + 1) for k in f)}" for f in faces]))
    elif path.suffix == ".off":
        path.write_text(f"OFF\n# Made here.\n{len(vertices)} {len(faces)} 0\n{rows}{listed}")
    else:
        header = f"ply\nformat {form} 1.0\ncomment Made here\nelement vertex {len(vertices)}\n"
        header += "".join(f"property double {axis}\n" for axis in "xyz")
        header += f"element face {len(faces)}\nproperty list uint8 int vertex_indices\n"
        order, body = ">" if "big" in form else "<", (rows + listed).encode()
        if form != "ascii":
            body = np.array(vertices, f"{order}f8").tobytes()
            body += b"".join(struct.pack(f"{order}B{len(f)}iB", len(f), *f, 7) for f in faces)
        path.write_bytes(f"{header}property uchar red\nend_header\n".encode("cp1252") + body)
    return path


@pytest.mark.parametrize(
    ("suffix", "form"),
    [
        ("obj", ""),
        ("off", ""),
        *(("ply", own) for own in ("ascii", "binary_little_endian", "binary_big_endian")),
    ],
)
def test_concave_faces_of_any_size_have_their_area_and_their_side(tmp_path, suffix, form):
    dice, vertices, faces, areas, normals = np.random.default_rng(0), [], [], [], []
    for size in [*range(3, 14)] * 3:
        angles = 2 * np.pi * (np.arange(size) + 0.4 * dice.random(size)) / size
        x, y = dice.uniform(0.1, 1, size) * [np.cos(angles), np.sin(angles)]
        u, v, _ = np.linalg.qr(dice.normal(size=(3, 3)))[0]
        faces.append(range(len(vertices), len(vertices) + size))
        vertices += [*(x[:, None] * u + y[:, None] * v + dice.normal(size=3))]
        areas.append((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)
        normals.append(areas[-1] * np.cross(u, v))
    mesh = rf.Mesh(path=str(write(tmp_path / f"m.{suffix}", vertices, faces, form)))
    points, triangles, numbers = mesh.numbered_mesh("domain")
    assert np.allclose(np.bincount(numbers, sizes(points[triangles])), areas)
    sides = np.cross(*np.diff(points[triangles], axis=1).transpose(1, 0, 2)) / 2
    assert np.allclose(pd.DataFrame(sides).groupby(numbers.numpy()).sum(), normals)


def test_points_lie_on_a_dart_and_are_written_with_normals_and_faces(tmp_path):
    corners = [[0, 0, 0], [1, 1, 0], [2, 0, 0], [1, 2, 0], [0, 0, 1], [0, 0, 2], [0, 1, 1]]
    path = write(tmp_path / "m.obj", corners, [[4, 4, 5], [0, 1, 2, 3], [4, 5, 6]])
    result = rf.flow(None, "minimize", 90, domain=rf.Mesh(path=str(path)), output_dir=tmp_path)
    table = pd.read_csv(tmp_path / "particles.csv")
    dart, other = table[table.face == 1], table[table.face == 2]
    assert abs(len(dart) - 60) <= 1 and len(dart) + len(other) == 90
    assert Outline(np.array(corners)[:4, :2]).contains_points(dart[["x", "y"]], radius=1e-6).all()
    assert (dart.nz == 1).all() and (other.nx == -1).all()
    cloud = trimesh.load(tmp_path / "particles.ply")
    assert np.array_equal(cloud.vertices, result.particles)
    assert np.allclose(cloud.metadata["_ply_raw"]["vertex"]["data"].tolist(), table)


@pytest.mark.parametrize(
    ("name", "text", "size"),
    [
        (
            "m.obj",
            "v 0 0 0\nv 1 0 0\nv 0 1 0\nf -3 -2 -1\nv 0 0 1\nv 2 0 1\nv 0 2 1\nf -3 -2 -1",
            2.5,
        ),
        (
            "m.obj",
            "\t v\t0 0 0 # a\r\n  v 1 0 0 1\r\nv 0 1 0 .2 .3 .4\r\nf 1/1/1\t2//1 \\\r\n3 # b",
            0.5,
        ),
        ("m.obj", f"{SQUARE}v .5 0 0\nf 1 5 2 3 4", 1),
        ("m.off", "OFF3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2", 0.5),
        (
            "m.off",
            "COFF\n3 1 0\n0 0 0 9 9 9 9\n1 0 0 9 9 9 9\n0 1 0 9 9 9 9\n3 0 1 2 .5 .5 .5",
            0.5,
        ),
        (
            "m.ply",
            "ply\r\nformat ascii 1.0\r\nelement vertex 3\r\n"
            "property float y\r\nproperty float x\r\n"
            "element face 1\r\nproperty list int int vertex_index\r\nend_header\r\n"
            "0 0\r\n0 1\r\n1 0\r\n3 0 1 2",
            0.5,
        ),
        ("l.csv", "id,x,y\n1,0,0\n2,3,0\n3,3,4\n", 7),
        ("l.csv", "id,x,y\na,0,0\na,3,0\nb,9,4\nb,9,5\n", 4),
    ],
)
def test_forms_that_the_formats_allow(tmp_path, name, text, size):
    (tmp_path / name).write_bytes(text.encode())
    assert sizes(pieces(tmp_path / name)).sum() == pytest.approx(size)


def test_a_polylines_columns_go_by_name(tmp_path):
    (path := tmp_path / "l.csv").write_text("Y,X\n0,1\n2,3\n")
    assert pieces(path).tolist() == [[[1, 0], [3, 2]]]


@pytest.mark.parametrize(
    ("draw", "size"),
    [
        (lambda space: space.add_line((0, 0, 0), (3, 0, 4)), 5),
        (lambda space: space.add_ellipse((1, 1), (2, 0), 0.5), 9.68845),
        (lambda space: space.add_lwpolyline([(0, 0, 1), (2, 0, 0)], "xyb", close=True), np.pi + 2),
        (lambda space: space.add_blockref("unit", (5, 5), {"xscale": 3}).grid((1, 2), (9, 9)), 6),
        (lambda space: space.add_3dface([(0, 0, 0), (1, 1, 0), (2, 0, 0), (1, 2, 0)]), 1),
    ],
)
def test_drawings(tmp_path, caplog, draw, size):
    drawing = ezdxf.new()
    drawing.blocks.new("unit").add_line((0, 0), (1, 0))
    draw(drawing.modelspace())
    drawing.modelspace().add_text("title")
    drawing.saveas(tmp_path / "d.dxf")
    assert sizes(pieces(tmp_path / "d.dxf")).sum() == pytest.approx(size, rel=1e-4)
    assert "1 TEXT are left out" in caplog.text


def test_a_scenes_lines_stay_apart(tmp_path):
    trimesh.Scene(trimesh.load_path([[[0, 0, 0], [1, 0, 0]], [[0, 5, 0], [2, 5, 0]]])).export(
        path := tmp_path / "l.glb"
    )
    assert sizes(pieces(path)).sum() == 3


@pytest.mark.parametrize(
    ("text", "notice"),
    [(f"{SQUARE}f 1 2 3\nl 1 4", "lines are left out"), (f"{SQUARE}f 1 2 4 3", "cross themselves")],
)
def test_nothing_is_dropped_silently(tmp_path, caplog, text, notice):
    (tmp_path / "m.obj").write_text(text)
    pieces(tmp_path / "m.obj")
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.gltf", json.dumps({"extensionsRequired": ["KHR_draco_mesh_compression"]}), "Draco"),
        ("m.gltf", json.dumps({"buffers": [{"uri": "m.bin"}]}), "'m.bin', which is missing"),
        ("m.step", "ISO-10303-21;", "CAD model.*STL"),
        ("m.dae", "<COLLADA/>", "not read: export it as PLY"),
        ("m.obj", f"{SQUARE}cstype bezier\ncurv 0 1 1 2 3 4", "free-form"),
        ("m.obj", f"{SQUARE}f 0 1 2", "names the vertex -1"),
        ("m.obj", "v 1,5 0 0", "line 1 is 'v 1,5 0 0'"),
        ("m.ply", "ply\nformat ascii 1.0\ncomment Maß\nend_header\n", "not ASCII"),
        ("m.off", "4nOFF\n2\n3 1 0\n0 0 2\n2 0 2\n0 2 2\n3 0 1 2", "three dimensions"),
        ("m.off", "OFF\n3 1 0\n0 0 0", "fewer vertices"),
        ("l.csv", "a,b,c,d\n1,2,3,4\n5,6,7,8", "under x, y"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(rf.InputError, match=message):
        pieces(tmp_path / name)


@pytest.mark.parametrize("form", ["ascii", "binary_big_endian"])
def test_a_point_cloud_is_a_target(tmp_path, form):
    points = np.random.default_rng(0).normal(size=(50, 3)) * [1, 1, 0.01]
    path = str(write(tmp_path / "cloud.ply", points, [], form))
    for source in (rf.measures.TableTarget(path=path), rf.measures.Surface(path=path)):
        assert np.array_equal(source.load(5).measure.points, points)
    result = rf.flow(rf.measures.TableTarget(path=path), "minimize", 5, output_dir=tmp_path)
    assert np.array_equal(trimesh.load(tmp_path / "particles.ply").vertices, result.particles)


def test_places_are_found_under_run_together_names_or_asked_for(tmp_path):
    places = pd.DataFrame({"INTPTLONG": [-90.0, -80, -100], "INTPTLAT": [40.0, 30, 35]})
    result = rf.flow(places, "minimize", 3, domain=rf.Sphere(radius=2), output_dir=tmp_path)
    heights = trimesh.load(tmp_path / "particles.ply").vertices[:, 2]
    assert np.allclose(heights, 2 * np.sin(np.radians(result.particles[:, 1].numpy())))
    assert [*pd.read_csv(tmp_path / "particles.csv")] == [*places]
    with pytest.raises(rf.InputError, match=r"set domain\.latitude"):
        rf.flow(places.set_axis(["east", "north"], axis=1), "minimize", 3, domain=rf.Sphere())
