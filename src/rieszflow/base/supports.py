"""torch's distributions raise for a whole batch if one row lies outside their support."""

import traceback

from torch import Tensor
from torch.distributions import Distribution


def rows_in_support(error: ValueError, count: int) -> Tensor | None:
    """Which of so many rows were allowed, if the error is that of a `log_prob` for the others.

    Switching the check off would not do: most formulas go on outside, with finite values.
    """
    for frame, _ in traceback.walk_tb(error.__traceback__):
        law, value = (frame.f_locals.get(name) for name in ("self", "value"))
        if isinstance(law, Distribution) and isinstance(value, Tensor) and law.support:
            is_inside: Tensor = law.support.check(value)
            if is_inside.shape[:1] == (count,) and not is_inside.all():
                return is_inside.reshape(count, -1).all(1)
    return None
