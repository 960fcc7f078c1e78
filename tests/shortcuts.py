"""Work that a test of something else can skip. The same code runs, but fewer times."""

import contextlib
import copy
from unittest.mock import patch

import yaml
from hydra._internal import defaults_list
from hydra._internal.hydra import Hydra

from rieszflow.cli.hydra_program import compose

SHORT_SHADOW = {"engine.shadow._FREE_SECONDS": 0.005}
BRIEF_VERDICT = {
    "runs.judgement._SUBSETS": 3,
    "samplers.two_sample._TREES": 3,
}
# For tests that ask whether it runs, and not how well.
ROUGH = BRIEF_VERDICT | {
    "engine.shadow._FREE_SECONDS": 0.002,
    "runs.judgement._MOST_POOLED": 600,
    "samplers.calibration._SAMPLES": 19,
    "samplers.chain._MOST_JUDGED": 100,
    "samplers.generator_sampler._JUDGED": 100,
    "samplers.model._MATCHED_ROWS": 500,
    "schemes.backward_step._SEARCH": {"xtol": 1e-300, "rtol": 0.5, "disp": False},
    "schemes.neural.FULL_UPDATES": 30,
    "schemes.neural_step._FREE_ITERATIONS": 2,
}
_PARSED, _COMPOSED = {}, {}


@contextlib.contextmanager
def lowered(constants):
    with contextlib.ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(patch(f"rieszflow.{name}", value))
        yield


@contextlib.contextmanager
def quick_hydra():
    """For each command it parses every file and composes twice, first only for `hydra.mode`."""
    read_mode, parse = Hydra.get_mode, yaml.load
    build_map = defaults_list._create_interpolation_map

    def mode(hydra, config_name, overrides):
        is_set = any("hydra.mode" in own for own in overrides)
        return read_mode(hydra, config_name, overrides) if is_set else None

    def parsed(file, Loader):
        key = file.read() if hasattr(file, "read") else file, Loader.__name__
        if key not in _PARSED:
            _PARSED[key] = parse(key[0], Loader)
        return copy.deepcopy(_PARSED[key])

    def composed(name, overrides):
        if (key := (name, *overrides)) not in _COMPOSED:
            _COMPOSED[key] = compose(name, overrides)
        return copy.deepcopy(_COMPOSED[key])

    def interpolation_map(overrides, defaults, *arguments):
        is_read = any(own.is_interpolation() for own in defaults)
        return build_map(overrides, defaults, *arguments) if is_read else None

    with (
        patch.object(defaults_list, "_create_interpolation_map", interpolation_map),
        patch.object(Hydra, "get_mode", mode),
        patch("yaml.load", parsed),
        patch("rieszflow.cli.resumed_config.compose", composed),
    ):
        yield
