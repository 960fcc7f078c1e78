"""Lists what users' programs may rely on. `python -m tests.surface` prints it, for a release."""

import contextlib
import inspect
import io
import itertools
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from hydra.core.global_hydra import GlobalHydra
from PIL import Image
from pydantic import BaseModel

import rieszflow as rf
from rieszflow.cli.hydra_program import CONF, compose
from rieszflow.cli.train import main

RUNS = {
    "table": ["target=file", "target.path=t.csv", "target.weight=w", "target.nearest_rows=true"],
    "picture": ["target=image", "target.path=p.png", "scheme=particle"],
    "images": ["target=mnist", "target.count=2", "scheme=particle"],
    "explosion": ["experiment=interaction", "scheme=particle"],
}
TINY = ["n_particles=2", "t_end=0.01", "training.iterations=1", "logger=none"]


def _arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}=)"
        elif parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({place}: {parameter.name})"


def names():
    for module in (rf, rf.exact, rf.extend, rf.kernels, rf.measures):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isfunction(value):
                yield from _arguments(name, value)
            if not inspect.isclass(value) or issubclass(value, Exception):
                continue
            if issubclass(value, BaseModel):
                yield from (f"{name}({field}=)" for field in value.model_fields)
            else:
                yield from _arguments(name, value)
            for member in set(dir(value)) - set(dir(BaseModel)) - set(dir(tuple)):
                if member.startswith("_"):
                    continue
                method = getattr(value, member, None)
                if inspect.isfunction(method) or inspect.ismethod(method):
                    yield f"{name}.{member}"
                    yield from _arguments(f"{name}.{member}", method)
                elif isinstance(method, property):
                    yield f"{name}.{member}"


def _keys(node, prefix=""):
    for key, value in node.items():
        yield f"{prefix}{key}={value}" if key == "_target_" else f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def config_keys():
    for program in ("train", "sample"):
        yield from (f"{program} {key}" for key in _keys(compose(program, [])))
    groups = {}
    for path in sorted(CONF.glob("*/*.yaml")):
        yield (choice := f"{path.parent.name}={path.stem}")
        if path.parent.name not in ("experiment", "recipe"):
            groups.setdefault(path.parent.name, []).append(choice)
    # Groups are independent, so one composition shows a choice of each. But a target
    # or a domain chooses for other groups too.
    batches = [[choice] for choice in groups.pop("target") + groups.pop("domain")]
    for batch in (*batches, *itertools.zip_longest(*groups.values())):
        keys = [*_keys(compose("train", [*filter(None, batch)]))]
        for choice in filter(None, batch):
            yield from (f"{choice} {k}" for k in keys if k.startswith(f"{choice.split('=')[0]}."))


def outputs():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("t.csv").write_text("a,b,w\n0,0,1\n1,2,2\n2,1,1\n")
        Image.radial_gradient("L").save("p.png")
        for run, arguments in RUNS.items():
            GlobalHydra.instance().clear()
            sys.argv[1:] = [*arguments, *TINY, f"hydra.run.dir={run}"]
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
                main()
            yield from (f"{run}/{path.name}" for path in Path(run).iterdir())
            inside = {
                "summary.json": json.loads(Path(run, "summary.json").read_text()),
                "config.yaml": yaml.safe_load(Path(run, "config.yaml").read_text()),
                "metrics.csv": Path(run, "metrics.csv").read_text().splitlines()[0].split(","),
                "trajectory.npz": np.load(Path(run, "trajectory.npz")).files,
            }
            yield from (f"{run}/{file} {key}" for file, keys in inside.items() for key in keys)


def surface():
    return {*names(), *config_keys(), *outputs()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
