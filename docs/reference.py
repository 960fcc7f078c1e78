"""Prints docs/api.md, from the docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator

from pydantic import BaseModel

import rieszflow as rf

_SECTIONS = ("Args:", "Attributes:", "Raises:")
_METHODS = {
    "Energy": ("__call__", "velocity"),
    "BackwardStep": ("loss", "forward", "resample"),
    "ForwardStep": ("loss", "derivative"),
}
_INTRODUCTION = """# API reference

These are all the public names. `make reference` generates this page from their docstrings.
`help()` adds an example to each, and [the Python guide](python.md) shows how they fit together."""


def _arguments(value: object) -> str:
    if inspect.isclass(value) and issubclass(value, BaseModel):
        return ", ".join(
            f"{field.alias or name}=…"
            if field.is_required() or isinstance(field.default, BaseModel)
            else f"{field.alias or name}={field.default!r}"
            for name, field in value.model_fields.items()
        )
    if inspect.isclass(value) and (
        issubclass(value, Exception)
        or (value.__init__ is object.__init__ and not issubclass(value, tuple))
    ):
        return ""
    shown = []
    for name, parameter in inspect.signature(value).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        is_plain = isinstance(parameter.default, int | float | str | tuple | None)
        if name != "self" and not name.startswith("_"):
            shown.append(f"{name}={parameter.default!r}" if is_plain else name)
    return ", ".join(shown)


def _markdown(docstring: str) -> str:
    text = docstring.partition(">>>")[0]
    paragraphs = []
    for paragraph in text.strip().split("\n\n"):
        heading, _, rest = paragraph.partition("\n")
        if heading in _SECTIONS:
            items = re.sub(r"(?m)^    (\w+):", r"- `\1`:", re.sub(r"\n {8}", " ", rest))
            paragraph = f"It raises:\n\n{items}" if heading == "Raises:" else items
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def _entries(name: str, value: object) -> Iterator[str]:
    arguments = _arguments(value)
    signature = f"`{name}({arguments})`\n\n" if arguments else ""
    yield f"### {name}\n\n{signature}{_markdown(inspect.getdoc(value) or '')}"
    # Only a class that users call or extend has methods worth listing.
    for own in _METHODS.get(name, ()):
        method = getattr(value, own)
        yield f"`{name}.{own}({_arguments(method)})`: {_markdown(inspect.getdoc(method))}"
    if inspect.isclass(value) and (
        name == "FlowResult" or name not in rf.__all__ + rf.measures.__all__
    ):
        for own, method in vars(value).items():
            if inspect.isfunction(method) and method.__doc__ and not own.startswith("_"):
                yield f"`{name}.{own}({_arguments(method)})`: {_markdown(inspect.getdoc(method))}"


def reference() -> str:
    parts = [_INTRODUCTION]
    for module in (rf, rf.kernels, rf.measures, rf.exact, rf.extend):
        parts.append(f"## {module.__name__}")
        for name in sorted(module.__all__, key=lambda name: name[0].isupper()):
            if not inspect.ismodule(value := getattr(module, name)):
                parts += _entries(name, value)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
