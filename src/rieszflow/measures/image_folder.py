"""A target whose points are the pictures in a folder."""

from pathlib import Path

from rieszflow.core.settings import Count
from rieszflow.measures.image_sets import image_target
from rieszflow.measures.kinds.images import Given
from rieszflow.measures.target import Target, TargetSource
from rieszflow.readers.image_folders import read_folder


class ImageFolder(TargetSource):
    """ν = Σᵢ δ(pictureᵢ) / M over a folder's pictures, with channels first, and white at 1.

    Args:
        path: The folder. The names of its subfolders are labels.
        size: A side, or a height and a width, that each picture is scaled and cropped to. By
            default their median size, with no side above 64.
        given: For a conditional flow: "label", or the half that is seen, such as "upper_half".

    >>> import tempfile
    >>> from PIL import Image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Image.new("RGB", (40, 30), "red").save(f"{folder}/red.png")
    ...     ImageFolder(path=folder, size=1).load(1).measure.points.tolist()
    [[1.0, 0.0, 0.0]]
    """

    path: str
    size: Count | tuple[Count, Count] | None = None
    given: Given = None
    default_particles = 100

    def load(self, n_particles: int) -> Target:
        folder = Path(self.path).expanduser()
        size = (self.size, self.size) if isinstance(self.size, int) else self.size
        pixels, labels = read_folder(folder, size)
        return image_target(pixels, labels, folder.resolve().name, self.given)
