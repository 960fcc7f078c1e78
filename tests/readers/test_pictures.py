import numpy as np
import pytest
from PIL import Image

from rieszflow import InputError
from rieszflow.measures import Picture
from rieszflow.pictures.files import read_ink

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
    target = Picture(path=str(path), n_points=20_000).load(1)
    (x, y), (width, height) = target.measure.points.T.numpy(), target.canvas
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
