import numpy as np
import pytest

from rieszflow.figures.corner_plot import bin_edges, interval_text


@pytest.mark.parametrize(("step", "levels"), [(1, 3), (1, 29), (1, 57), (0.1, 130), (25, 100)])
def test_equally_common_values_on_a_grid_give_no_stripes(step, levels):
    values = np.repeat(2007 + step * np.arange(levels), 2)
    counts = np.histogram(values, bin_edges(values))[0]
    assert counts.sum() == 2 * levels
    assert len(set(counts[:-1])) == 1


@pytest.mark.parametrize("data", [[0.0], [5e8], [1, 2, 4], [0, 1e-3, 7e5], [0.3, 1.1, np.pi]])
def test_a_few_bins_hold_all_values(data):
    values = np.repeat(data, 100)
    counts = np.histogram(values, bin_edges(values))[0]
    assert (counts.sum(), len(counts) < 70) == (len(values), True)


@pytest.mark.parametrize(
    ("quantiles", "text"),
    [
        ((2007, 2008, 2009), "2008 (2007 to 2009)"),
        ((4961.3, 5423.9, 5888.1), "5420 (4960 to 5890)"),
        ((-0.51234, 0.01234, 0.7), "0.0123 (-0.512 to 0.7)"),
        ((0, 0, 0), "0 (0 to 0)"),
        ((9.810011, 9.810052, 9.810093), "9.810052\n(9.810011 to 9.810093)"),
    ],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(quantiles, text):
    assert interval_text(*quantiles) == text
