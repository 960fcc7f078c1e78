"""Work that a test of something else can skip."""

from unittest.mock import patch

from hydra._internal.hydra import Hydra


def composing_once():
    """Hydra composes the whole config twice, the first time only to read `hydra.mode`."""
    read = Hydra.get_mode

    def mode(hydra, config_name, overrides):
        is_set = any("hydra.mode" in own for own in overrides)
        return read(hydra, config_name, overrides) if is_set else None

    return patch.object(Hydra, "get_mode", mode)


def short_shadow():
    """The tracers of `path_error` set out, but do not go far."""
    return patch("rieszflow.engine.shadow._FREE_SECONDS", 0.005)


def few_subsets():
    """Of those that a result is compared with."""
    return patch("rieszflow.runs.judgement._SUBSETS", 3)
