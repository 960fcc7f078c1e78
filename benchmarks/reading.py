"""Reading a million rows of 8 numbers and a label, beside pandas."""

import logging
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import medians, print_table
from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.options import TableOptions

FORMS = {
    "commas, every digit": {},
    "commas, 3 decimals": {"float_format": "%.3f"},
    "semicolons and decimal commas": {"sep": ";", "decimal": ","},
    "spaces": {"sep": " "},
}


def rows() -> Iterator[list[object]]:
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.normal(size=(1_000_000, 8)), columns=list("abcdefgh"))
    frame["label"] = generator.choice(["setosa", "versicolor", "virginica"], len(frame))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, form in FORMS.items():
            frame.to_csv(path, index=False, **form)
            dialect = {key: form[key] for key in form.keys() - {"float_format"}}
            ours, peer = medians(
                partial(read_table, TableOptions(path=str(path)), "target"),
                partial(pd.read_csv, path, **dialect),
                rounds=3,
            )
            yield [name, ours, peer, ours / peer]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    print_table(["file", "ours, s", "pandas, s", "ratio"], rows())
