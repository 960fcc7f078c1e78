"""Work that a test of something else can skip. The same code runs, but fewer times."""

import contextlib
import copy
import functools
import pickle
from unittest.mock import patch

from hydra._internal import defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.hydra import Hydra
from hydra.core.config_store import ConfigStore
from omegaconf import base as nodes

from rieszflow.cli.hydra_program import compose

SHORT_SHADOW = {"solvers.flow.path_error._FREE_SECONDS": 0.005}
BRIEF_VERDICT = {
    "runs.judgement._SUBSETS": 3,
    "applications.samplers.two_sample._TREES": 3,
}
# For tests that ask whether it runs, and not how well.
ROUGH = BRIEF_VERDICT | {
    "solvers.flow.path_error._FREE_SECONDS": 0.002,
    "runs.judgement._MOST_POOLED": 600,
    "applications.samplers.calibration._SAMPLES": 19,
    "applications.samplers.chain._MOST_JUDGED": 100,
    "applications.samplers.generator_sampler._JUDGED": 100,
    "applications.samplers.model._MATCHED_ROWS": 500,
}


@contextlib.contextmanager
def lowered(constants):
    with contextlib.ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(patch(f"rieszflow.{name}", value))
        yield


def remembered(function, key_of):
    """Each call gets its own copy, and unpickling makes one far sooner than `deepcopy` does."""
    known = {}

    def call(*arguments, **options):
        if (key := key_of(*arguments, **options)) not in known:
            known[key] = pickle.dumps(function(*arguments, **options))
        return pickle.loads(known[key])

    return call


def _file_key(repo, config_path):
    return config_path, *(source.path for source in repo.get_sources())


def _merge_key(loader, defaults, repo):
    return _file_key(repo, tuple((own.config_path, own.package) for own in defaults))


_LOAD = remembered(ConfigRepository.load_config, _file_key)
_MERGE = remembered(ConfigLoaderImpl._compose_config_from_defaults_list, _merge_key)
_COMPOSE = remembered(compose, lambda name, overrides: (name, *overrides))
_PARSE = functools.cache(nodes.parse)


def _merge_in_halves(loader, defaults, repo):
    """Hydra's own files and the program's main one come first, and are the same each time."""
    cut = 1 + next(place for place, own in enumerate(defaults) if own.primary)
    config = _MERGE(loader, defaults[:cut], repo)
    config.merge_with(_MERGE(loader, defaults[cut:], repo))
    return config


def _copied_metadata(metadata, memo):
    """Only its two dictionaries can be changed in place."""
    new = object.__new__(type(metadata))
    vars(new).update(vars(metadata), flags=copy.copy(metadata.flags))
    new.resolver_cache = copy.deepcopy(metadata.resolver_cache, memo)
    return new


@contextlib.contextmanager
def quick_hydra():
    """For each command it reads and merges every file twice, first only for `hydra.mode`."""
    read_mode, build_map = Hydra.get_mode, defaults_list._create_interpolation_map

    def mode(hydra, config_name, overrides):
        is_set = any("hydra.mode" in own for own in overrides)
        return read_mode(hydra, config_name, overrides) if is_set else None

    def interpolation_map(overrides, defaults, *arguments):
        is_read = any(own.is_interpolation() for own in defaults)
        return build_map(overrides, defaults, *arguments) if is_read else None

    with (
        patch.object(defaults_list, "_create_interpolation_map", interpolation_map),
        patch.object(Hydra, "get_mode", mode),
        patch.object(ConfigRepository, "load_config", _LOAD),
        patch.object(ConfigLoaderImpl, "_compose_config_from_defaults_list", _merge_in_halves),
        patch.object(nodes.Metadata, "__deepcopy__", _copied_metadata, create=True),
        patch.object(nodes, "parse", _PARSE),
        patch.object(ConfigStore, "__deepcopy__", lambda store, memo: store, create=True),
        patch("rieszflow.cli.resumed_config.compose", _COMPOSE),
    ):
        yield
