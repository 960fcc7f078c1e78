"""Typed, immutable settings. Each class is its own schema, for Hydra and for Python alike."""

import difflib
import logging
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rieszflow.base.errors import InputError, SettingError

notices = logging.getLogger("rieszflow")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def plain_numbers(values: Any) -> Any:
    """An array or a tensor as lists."""
    return values.tolist() if hasattr(values, "tolist") else values


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_a_flag)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_a_flag)]
Natural = Annotated[int, Field(ge=0), BeforeValidator(_not_a_flag)]


class Settings(BaseModel):
    """Its fields are its arguments, which are checked. None usually means "derive it"."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        defer_build=True,  # A run uses few of the classes.
    )

    def __init__(self, *arguments: Any, **values: Any) -> None:
        names = [field.alias or name for name, field in type(self).model_fields.items()]
        placed = dict(zip(names, arguments, strict=False))
        if len(arguments) > len(names) or placed.keys() & values.keys():
            raise InputError(f"{type(self).__name__} takes each of these once: {names}.")
        values = placed | values
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise self._explain(error, values) from None

    @classmethod
    def _explain(cls, error: ValidationError, values: dict[str, Any]) -> InputError:
        fault = error.errors()[0]
        key, cause = str(fault["loc"][0]), fault.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            return SettingError(f"{key}.{cause.key}", cause.complaint)
        if isinstance(cause, InputError):
            return cause
        if fault["type"] == "extra_forbidden":
            return unknown_key(key, (f.alias or name for name, f in cls.model_fields.items()))
        if fault["type"] == "missing" or values.get(key) is None:
            return SettingError(key, " is required: give it a value.")
        reason = str(cause) if cause else fault["msg"].replace("Input", "it", 1)
        return SettingError(key, f"={values[key]!r} is not allowed: {reason}.")


def unknown_key(key: str, known: Iterable[str]) -> SettingError:
    names = sorted(name for name in known if not name.startswith("_"))
    guess = "".join(f" Did you mean {name}?" for name in difflib.get_close_matches(key, names, 1))
    allowed = f"The keys here are: {', '.join(names)}." if names else "This choice has no keys."
    return SettingError(key, f" is not a known key.{guess} {allowed}")
