"""Strict settings classes, and their errors in a user's words."""

import difflib
import re
import reprlib
import unicodedata
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from hearproc.errors import HearprocError

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_true_as_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation in (int, float):
            raise ValueError(f"expected a number, got {str(value).lower()}")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _take_a_choice_in_any_spelling(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        kinds = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
        choices = [choice for kind in kinds for choice in get_args(kind)] if isinstance(value, str) else []
        return next((choice for choice in choices if _bare(choice) == _bare(value)), value)


def _bare(choice: object) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", str(choice)).lower())


def validate(model: type[Model], content: Any, origin: object) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A mistyped key also shows as a missing one; the typo is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise HearprocError(f"{origin}: {_explain(model, first)}") from None


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]


def all_keys(model: type[BaseModel], prefix: str = "") -> dict[str, Any]:
    """Every dotted key under `model`, with its pydantic field."""
    keys = {}
    for name, field in model.model_fields.items():
        keys[prefix + name] = field
        for inner in _models_in(field.annotation):
            keys |= all_keys(inner, f"{prefix}{name}.")
    return keys


def _suggest(model: type[BaseModel], key: str) -> str:
    keys = all_keys(model)
    section, _, name = key.rpartition(".")
    siblings = {known.rpartition(".")[2]: known for known in keys if known.rpartition(".")[0] == section}
    close = [siblings[match] for match in difflib.get_close_matches(name.lower(), siblings, 1)]
    close = [known for known in keys if known.rpartition(".")[2] == name] or close
    return f"Did you mean {close[0]}?" if close else f"The keys there are {', '.join(siblings)}."


def _explain(model: type[BaseModel], problem: Any) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    value = problem["input"]
    if problem["type"] == "extra_forbidden":
        return f"there is no setting {key}. {_suggest(model, key)}"
    if problem["type"] == "missing":
        return f"{key} is missing."
    if problem["type"] == "value_error":
        return f"{key}{': ' if key else ''}{problem['ctx']['error']}."
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value) and "parsing" in problem["type"]:
        return f"{key} is {value}, with a decimal comma. Write {value.replace(',', '.')}."
    expected = re.sub(r"^\w+ should", "should", problem["msg"]).replace("a valid tuple", "a list such as [1, 2]")
    expected = re.sub(r"a valid dictionary.*", "a section of `key: value` lines", expected)
    return f"{key} {expected.replace(' after validation', '')}, but is {reprlib.repr(value)}."
