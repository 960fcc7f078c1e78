import pytest

import rieszflow as rf
from tests.naive import cloud


@pytest.mark.parametrize(
    ("dim", "with_x", "with_y"), [(2, [3, 4, 5], [0, 3]), (1, [*range(6)], [*range(6)])]
)
def test_only_panels_of_one_scale_share_their_ticks(dim, with_x, with_y):
    panels = rf.flow(cloud(20, dim), "particle", 9, tau=0.1, t_end=1).plot().axes
    assert [k for k, axes in enumerate(panels) if axes.xaxis.get_visible()] == with_x
    assert [k for k, axes in enumerate(panels) if axes.yaxis.get_visible()] == with_y
    assert dim == 1 or len({(axes.get_xlim(), axes.get_ylim()) for axes in panels}) == 1
