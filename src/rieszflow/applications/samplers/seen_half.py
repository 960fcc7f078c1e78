"""Images of which one half is seen, and the other is to be completed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.autoencoder import Autoencoder
from rieszflow.applications.tables.observations import observed_sheet
from rieszflow.base.arrays import shaped_points
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.frames import holds_numbers
from rieszflow.base.settings import notices

_PROBED_IMAGES = 2000  # Training images that a given one is compared with.
_OUTLIER_RATIO = 1.25  # To the largest distance from a training image to its nearest neighbour.


@dataclass(frozen=True, eq=False)
class SeenHalf:
    """`values` are the target's own images."""

    half: str
    shape: tuple[int, ...]
    values: Tensor
    strata = None

    def __str__(self) -> str:
        return f"the {self.half} of each image"

    @cached_property
    def mask(self) -> Tensor:
        """True at the pixels that are seen."""
        axis = -2 if self.half in ("upper_half", "lower_half") else -1
        side, mask = self.shape[axis], torch.zeros(self.shape, dtype=torch.bool)
        first = 0 if self.half in ("upper_half", "left_half") else side - side // 2
        mask.narrow(axis, first, side // 2).fill_(True)
        return mask.flatten()

    def features(self, rows: Tensor, coder: nn.Module, plain: bool = False) -> Tensor:
        """The codes of the images, with the mean grey in their hidden halves."""
        assert isinstance(coder, Autoencoder)
        grey = coder.tone[0]
        return coder.encode(rows.to(grey).where(self.mask.to(grey.device), grey))

    def observed(self, given: Any) -> Tensor:
        """One image or several, whole. What stands in the hidden half is never looked at."""
        cells, size = observed_sheet(given, is_many=False).cells, len(self.mask)
        has_text = not all(map(holds_numbers, cells.schema.types))
        pixels = None if has_text else shaped_points(cells, "given")
        is_one = pixels is not None and pixels.numel() == size
        if pixels is None or not (is_one or pixels.shape[1] == size):
            raise SettingError(
                "given",
                f" must be a whole image of shape {tuple(self.shape)} or ({size},), or several: "
                "its hidden half may hold anything.",
            )
        rows = pixels.reshape(-1, size).where(self.mask, 0)
        if not (rows.min() >= 0 and rows.max() <= 1):
            raise InputError("given has seen pixels outside [0, 1]: scale them, or fill them.")
        seen = self.values[:: 1 + len(self.values) // _PROBED_IMAGES, self.mask].float()
        widest = torch.cdist(seen, seen).fill_diagonal_(torch.inf).amin(1).max()
        if (torch.cdist(rows[:, self.mask].float(), seen).amin(1) > _OUTLIER_RATIO * widest).any():
            notices.warning(
                "A given image lies far outside the training data, so its completions cannot be "
                "trusted. Check its size and its polarity."
            )
        return rows
