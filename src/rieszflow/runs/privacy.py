"""What loggers may be told of a run on the user's own data, unless `logger.data` allows all."""

from typing import Any

_PUBLIC = {
    *("Smiley", "Drawing", "Outline", "ImageSet", "Atoms", "Mixture"),
    *("Dirac", "Diracs", "Gaussian", "Uniform", "Box", "Torus", "Sphere", "Curve"),
}
_OF_DATA = ("target", "init", "domain")
_VALUES = ("points", "weights", "given", "stratify", "images", "labels")
_PLAIN_TEXT = ("status", "stop_reason", "scheme", "clock", "headline", "backend", "device")


def has_own_data(config: dict[str, Any]) -> bool:
    return not all(_is_public(config.get(key)) for key in _OF_DATA)


def settings_only(config: dict[str, Any]) -> dict[str, Any]:
    """Without the values that were given as lists."""
    return config | {key: _without_values(config.get(key)) for key in _OF_DATA}


def numbers_only(summary: dict[str, Any]) -> dict[str, Any]:
    """Its texts may quote a table's rules, columns and cells."""
    return {k: v for k, v in summary.items() if isinstance(v, int | float) or k in _PLAIN_TEXT}


def _is_public(node: Any) -> bool:
    """Whether it is built in, or is made of nothing but typed settings."""
    if node is None:
        return True
    package, _, name = node.get("_target_", "").rpartition(".")
    is_ours = package in ("rieszflow", "rieszflow.measures") and name in _PUBLIC
    parts = node.get("measures", {}).values()
    return is_ours and not node.get("path") and all(map(_is_public, parts))


def _without_values(node: Any) -> Any:
    if not isinstance(node, dict) or ("_target_" in node and _is_public(node)):
        return node
    is_array = not node.get("path")
    return {k: _without_values(v) for k, v in node.items() if not (is_array and k in _VALUES)}
