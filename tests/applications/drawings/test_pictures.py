import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import rieszflow as rf
from rieszflow import InputError
from rieszflow.applications.drawings.files import read_ink
from rieszflow.measures import ImageFolder, Picture

# Wider than high: black at the top left, a quarter as much ink at the bottom right.
GREY = np.full((32, 64), 255, np.uint8)
GREY[:16, :16], GREY[16:, 48:] = 0, 191
INK = 1 - GREY / 255


def turned(orientation, transpose):
    exif = Image.Exif()
    exif[0x0112] = orientation
    return Image.fromarray(GREY).transpose(transpose), "JPEG", {"exif": exif, "quality": 98}


FORMS = {
    "grey": (Image.fromarray(GREY), "PNG", {}),
    "palette": (Image.fromarray(GREY).convert("RGB").quantize(4), "PNG", {}),
    "16-bit": (Image.fromarray(GREY.astype(np.uint16) * 257), "PNG", {}),
    "cmyk": (Image.fromarray(GREY).convert("CMYK"), "JPEG", {"quality": 98}),
    "alpha": (Image.fromarray(np.dstack([0 * GREY] * 3 + [255 - GREY])), "PNG", {}),
    "colour key": (
        Image.fromarray(np.where(GREY == 255, 9, GREY).astype("u1")),
        "PNG",
        {"transparency": 9},
    ),
    "turned left": turned(6, Image.Transpose.ROTATE_90),
    "mirrored": turned(2, Image.Transpose.FLIP_LEFT_RIGHT),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_ink(form, tmp_path):
    image, kind, options = FORMS[form]
    image.save(tmp_path / "picture.IMG", kind, **options)
    assert np.abs(read_ink(tmp_path / "picture.IMG") - INK).max() < 0.03


def test_points_are_upright_and_in_proportion(tmp_path):
    Image.fromarray(GREY).save(path := tmp_path / "picture.png")
    x, y = Picture(path=str(path)).load(1).measure.points.T
    assert ((x <= -0.5) & (y >= 0)).double().mean() == pytest.approx(0.8, abs=0.002)
    assert ((x >= 0.5) & (y <= 0)).double().mean() == pytest.approx(0.2, abs=0.002)
    assert (x.abs().max(), y.abs().max()) == pytest.approx((1, 0.5), abs=0.01)
    x, y = Picture(path=str(path), invert=True).load(1).measure.points.T
    assert not ((x < -0.5) & (y > 0)).any()


@pytest.mark.parametrize("seed", range(5))
def test_points_follow_the_ink_of_any_picture(seed, tmp_path):
    random = np.random.default_rng(seed)
    grey = random.integers(0, 256, random.integers(2, 9, 2), np.uint8)
    Image.fromarray(grey).save(path := tmp_path / "picture.png")
    target = Picture(path=str(path), n_points=20_000, black=0, white=1).load(1)
    (x, y), (width, height) = target.measure.points.T.numpy(), target.kind.canvas
    shares = np.histogram2d(-y / height, x / width, grey.shape, [[-0.5, 0.5]] * 2)[0] / 20_000
    assert np.abs(shares - (255 - grey) / (255 - grey).sum()).max() < 1.5e-3


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: Image.new("L", (9, 9), 255).save(path), "blank"),
        (lambda path: Image.new("RGBA", (9, 9)).save(path), "blank"),
        (lambda path: path.write_text("no picture"), "not a readable picture"),
        (lambda path: Image.new("1", (13_000, 13_000)).save(path), "scale it down"),
        (lambda path: None, "does not exist"),
    ],
)
def test_refusals(write, message, tmp_path):
    write(path := tmp_path / "picture.png")
    with pytest.raises(InputError, match=message):
        Picture(path=str(path)).load(1)


@pytest.mark.parametrize("dtype", ["<u2", "<f4"])
def test_a_deep_tiff_in_which_white_is_zero(tmp_path, dtype):
    ink = np.linspace(0, 1, 12).reshape(3, 4)
    stored = (ink * (65535 if dtype == "<u2" else 1)).astype(dtype)
    Image.fromarray(stored).save(tmp_path / "scan.tif", tiffinfo={262: 0})
    assert np.allclose(read_ink(tmp_path / "scan.tif"), ink, atol=1e-4)


@pytest.mark.parametrize("suffix", ["avif", "pgm", "ppm", "tga"])
def test_other_formats_that_pillow_reads(tmp_path, suffix):
    image = Image.fromarray(GREY).convert("L" if suffix == "pgm" else "RGB")
    image.save(path := tmp_path / f"picture.{suffix}", quality=100)
    assert np.abs(read_ink(path) - INK).max() < 0.03


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_as_a_png_is(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save(tmp_path / "a.png", exif=exif)
    Image.fromarray(GREY).save(tmp_path / "a.tif", tiffinfo={274: orientation})
    assert np.array_equal(ink := read_ink(tmp_path / "a.tif"), read_ink(tmp_path / "a.png"))
    (tmp_path / "a.png").unlink()
    assert ImageFolder(path=str(tmp_path)).load(1).kind.image_shape == ink.shape


def share_on_paper(path, **options):
    x, y = Picture(path=str(path), **options).load(1).measure.points.T
    return 1 - (((x <= -0.5) & (y >= 0)) | ((x >= 0.5) & (y <= 0))).double().mean()


@pytest.mark.parametrize("form", ["12 bits", "scan", "negative"])
def test_paper_and_a_narrow_range_are_found(tmp_path, caplog, form):
    scan = (GREY * (235 / 255) + np.random.default_rng(0).normal(0, 3, GREY.shape)).clip(0, 255)
    pixels = {
        "12 bits": GREY.astype("u2") * 16,
        "scan": scan.astype("u1"),
        "negative": 255 - scan.astype("u1"),
    }
    Image.fromarray(pixels[form]).save(path := tmp_path / "picture.png")
    assert share_on_paper(path, invert=form == "negative", black=0, white=1) > 0.25
    assert caplog.text == ""
    assert share_on_paper(path, invert=form == "negative") < 0.002
    assert "target.black=0 and target.white=1" in caplog.text


def test_a_photograph_keeps_its_tones(caplog):
    own, kept = (
        Picture(path="example:portrait", **k).load(1) for k in ({}, {"black": 0, "white": 1})
    )
    assert own.measure.points.equal(kept.measure.points) and caplog.text == ""


def test_levels_and_gamma(tmp_path):
    Image.fromarray(np.uint8([[51, 102, 153, 204]])).save(path := tmp_path / "steps.png")
    x = Picture(path=str(path), black=0.2, white=0.7, gamma=2).load(1).measure.points[:, 0]
    ink = 1 - np.sqrt([0, 0.4, 0.8, 1])
    assert np.histogram(x, 4, (-1, 1))[0] / len(x) == pytest.approx(ink / ink.sum(), abs=0.005)


def test_no_dot_lies_between_squares(tmp_path):
    white = np.arange(600) % 120 >= 60
    Image.fromarray(pixels := white | white[:, None]).save(path := tmp_path / "squares.png")
    x, y = rf.flow(Picture(path=str(path)), "minimize", 1013).particles.numpy().T
    assert not pixels[(300 - 300 * y).astype(int), (300 + 300 * x).astype(int)].any()


@pytest.mark.parametrize("domain", [None, rf.Curve()])
@pytest.mark.parametrize(("page", "size"), [("A4", (297, 210)), ((100, 150), (100, 150))])
def test_the_svg_holds_only_ink_within_the_margins(tmp_path, no_figures, domain, page, size):
    Image.fromarray(GREY).save(path := tmp_path / "picture.png")
    target = Picture(path=str(path), page=page, margin=20, pen=0.4)
    rf.flow(target, "minimize", 200, domain=domain, t_end=1, output_dir=tmp_path / "run")
    dots = rf.resume(tmp_path / "run", 2).particles.numpy()
    svg = ElementTree.parse(tmp_path / "run/particles.svg").getroot()
    assert (svg.get("width"), svg.get("height")) == tuple(f"{side}mm" for side in size)
    (ink,), unit = svg, size[0] / float(svg.get("viewBox").split()[2])
    assert unit * float(ink.get("stroke-width")) == pytest.approx(0.4)
    drawn = (
        re.findall(r"[\d.-]+", ink.get("d"))
        if domain
        else [[own.get("cx"), own.get("cy")] for own in ink]
    )
    wanted = np.array(size) / 2 + dots * [1, -1] * (size[0] - 40) / 2
    assert np.allclose(unit * np.array(drawn, float).reshape(-1, 2), wanted, atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"page": "a9"}, "choose a5"),
        ({"page": "a5", "margin": 80}, "leaves nothing"),
        ({"white": 235}, "less than or equal to 1"),
        ({"black": 0.6, "white": 0.5}, "must be below"),
    ],
)
def test_bad_tones_and_pages(options, message):
    with pytest.raises(InputError, match=message):
        Picture(path="example:portrait", **options).load(1)
