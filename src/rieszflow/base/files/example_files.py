"""Finds the file that a setting names."""

from importlib.metadata import distribution
from pathlib import Path

from rieszflow.base.errors import InputError

_PREFIX = "example:"
# Files of the packages that rieszflow needs anyway, so that the manual's commands run as typed.
_EXAMPLES = {
    "portrait": "matplotlib/mpl-data/sample_data/grace_hopper.jpg",
    "iris": "mlxtend/data/data/iris.csv.gz",
    "wine": "mlxtend/data/data/wine.csv",
}


def located(text: str) -> Path:
    path = Path(text).expanduser()
    if not text.startswith(_PREFIX) or path.exists():
        return path
    if (name := _EXAMPLES.get(text.removeprefix(_PREFIX))) is None:
        raise InputError(f"{text} is not known: choose {_PREFIX}{f', {_PREFIX}'.join(_EXAMPLES)}.")
    return Path(str(distribution(name.partition("/")[0]).locate_file(name)))
