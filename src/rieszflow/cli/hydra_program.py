"""Runs a Hydra program, and shortens Hydra's complaints about its command line."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rieszflow.base.errors import InputError
from rieszflow.base.settings import unknown_key

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the configs in the package, and a checkout at its root.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
_TEXT_KEYS = re.compile(
    r"(resume|run|out|points|sweep|[\w.]+\.(path|root|dir|weight|sheet|key|latitude|longitude))"
    r"=(.+)",
    re.S,
)
# A path or a category, but neither a list, nor names with values, nor a number.
_GIVEN_TEXT = re.compile(r"(given)=()(?![\[{]|-?[\d.]+(?:e-?\d+)?$)(.+)", re.S)

# ${pick:key,{a:1,b:2},3} is the entry under the key, or else the last argument.
OmegaConf.register_new_resolver(
    "pick",
    lambda key, table, other: {str(k): v for k, v in table.items()}.get(str(key), other),
    replace=True,
)


def run_program(name: str, task: Callable[[DictConfig], Any], arguments: Sequence[str]) -> None:
    """Compose conf/`name`.yaml with the arguments, and call `task` for each job."""
    sys.argv[1:] = arguments
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises what it would print at length.
    try:
        hydra.main(str(CONF), name, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, name, arguments) from None


def compose(name: str, overrides: Sequence[str]) -> dict[str, Any]:
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return plain(hydra.compose(name, list(overrides)))


def plain(config: DictConfig) -> dict[str, Any]:
    try:
        resolved: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{error.full_key} cannot be resolved: {cause}") from None
    return dict(resolved)


def is_sweep(arguments: Sequence[str]) -> bool:
    return bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))


def quoted_paths(arguments: Sequence[str]) -> list[str]:
    """Quote names of files and columns that Hydra's grammar would reject or take for more."""

    def quoted(argument: str) -> str:
        match = _TEXT_KEYS.fullmatch(argument) or _GIVEN_TEXT.fullmatch(argument)
        if not match or match[3][0] in "'\"" or "${" in match[3]:
            return argument
        try:
            if is_sweep(arguments) and OverridesParser.create().parse_override(argument):
                return argument
        except HydraException:
            pass
        if re.fullmatch(r"[\w./-]+", match[3], re.ASCII) and not match[3][0].isdigit():
            return argument
        if match[3].isdigit() and match[2] == "weight":
            return argument
        return f"{match[1]}={QuotedString(match[3], Quote.single).with_quotes()}"

    return [quoted(argument) for argument in arguments]


def explain(error: Exception, name: str, arguments: Sequence[str]) -> InputError:
    text = str(error) or str(error.__cause__)
    if missing := re.search(r"Could not find '([^']+)/([^'/]*)'", text):
        options = ", ".join(re.findall(r"^\t([\w-]+)$", text, re.MULTILINE))
        return InputError(f"{missing[1]}={missing[2]} is not allowed: choose from {options}.")
    if unknown := re.search(r"Could not override '([^']+)'", text):
        if owners := _choices_with(unknown[1]):
            return InputError(f"{unknown[1]} needs {' or '.join(owners)}: add that, or drop it.")
        return unknown_key(unknown[1], _siblings(unknown[1], name, arguments))
    if isinstance(error, OverrideParseException):
        return InputError(
            f"{error.override} cannot be read: write key=value, with quotes around unusual text, "
            "as in \"key='a (b)'\"."
        )
    if ambiguous := re.search(r"Ambiguous value for argument '(.*)'", text):
        return InputError(f"{ambiguous[1]} has several values: add -m to sweep, or write [a,b].")
    return InputError(" ".join(text.split("Config search path")[0].split("\n")[:2]).strip())


def _choices_with(key: str) -> list[str]:
    """The choices of a group that have a key such as target.path."""
    group, _, own = key.partition(".")
    paths = sorted((CONF / group).glob("*.yaml"))
    return [f"{group}={path.stem}" for path in paths if own and own in OmegaConf.load(path)]


def _siblings(key: str, name: str, arguments: Sequence[str]) -> list[str]:
    """The keys beside an unknown one, under the groups that the command line chose."""
    groups = [a.split(",")[0] for a in arguments if "=" in a and (CONF / a.split("=")[0]).is_dir()]
    try:
        node, prefix = compose(name, groups), ""
    except HydraException:
        node, prefix = compose(name, []), ""
    for part in key.split(".")[:-1]:
        if not isinstance(node.get(part), dict):
            break
        node, prefix = node[part], f"{prefix}{part}."
    extra = ["experiment", "recipe"] if name == "train" and not prefix else []
    return [prefix + own for own in [*node, *extra] if not own.startswith("_")]
