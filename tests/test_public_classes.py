import doctest
import inspect
import re

import pytest
from pydantic import BaseModel

import rieszflow as rf

PUBLIC = [
    getattr(m, name)
    for m in (rf, rf.exact, rf.extend, rf.kernels, rf.measures)
    for name in m.__all__
]


@pytest.mark.parametrize("kind", [*filter(inspect.isclass, PUBLIC)], ids=lambda kind: kind.__name__)
def test_each_public_class_explains_its_arguments_and_has_an_example(kind):
    assert doctest.DocTestParser().get_examples(kind.__doc__)
    if not issubclass(kind, Exception):
        names = inspect.signature(kind).parameters
        if issubclass(kind, BaseModel):
            names = [field.alias or name for name, field in kind.model_fields.items()]
        assert {name for name in names if name[0] != "_"} <= set(re.findall(r"\w+", kind.__doc__))
