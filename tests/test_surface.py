import doctest
import inspect
import re
import sys
from pathlib import Path

import pytest
import torch
from pydantic import BaseModel

import rieszflow as rf
from rieszflow.extend import Measure, Target
from tests.surface import surface

PUBLIC = [
    getattr(m, name)
    for m in (rf, rf.exact, rf.extend, rf.kernels, rf.measures)
    for name in m.__all__
]


def test_everything_that_was_released_is_still_there(monkeypatch):
    """A name that the docs showed leaves the list only with an upgrade step in the changelog."""
    monkeypatch.setattr(sys, "argv", ["rieszflow"])
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    released = Path(__file__).with_name("released_surface.txt").read_text().splitlines()
    assert set(released) - surface() == set()


@pytest.mark.parametrize("kind", [*filter(inspect.isclass, PUBLIC)], ids=lambda kind: kind.__name__)
def test_each_public_class_explains_its_arguments_and_has_an_example(kind):
    assert doctest.DocTestParser().get_examples(kind.__doc__)
    if not issubclass(kind, Exception):
        names = inspect.signature(kind).parameters
        if issubclass(kind, BaseModel):
            names = [field.alias or name for name, field in kind.model_fields.items()]
        assert {name for name in names if name[0] != "_"} <= set(re.findall(r"\w+", kind.__doc__))


def test_a_targets_shorthands_still_make_its_kind(tmp_path, no_figures):
    class Own(rf.extend.TargetSource):
        def load(self, n_particles):
            return Target(Measure.uniform(torch.eye(2).double()), "own", None, ["a", "b"])

    assert (Own().load(2).columns, Own().load(2).canvas) == (["a", "b"], None)
    assert rf.measures.Smiley().load(2).canvas == (2, 2)
    rf.flow(Own(), "particle", 2, t_end=0.1, output_dir=tmp_path)
    assert (tmp_path / "particles.csv").read_text().startswith("a,b\n")
