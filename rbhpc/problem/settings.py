"""Tables of settings, checked so that an error names the key."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..core.errors import InputError, known_name, unknown_name

T = TypeVar("T", bound=BaseModel)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        renamed = {spelt_as_in(cls.model_fields, key): value for key, value in content.items()}
        return renamed if len(renamed) == len(content) else content


def spelt_as_in(known: Collection[str], key: str) -> str:
    try:
        return known_name("key", key, known)
    except InputError:
        return key


class KeyedError(InputError):
    """A fault at a key of a case. `locate` adds the file and the line."""

    def __init__(self, message: str, keys: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.keys = list(keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyedError, (self.args[0], self.keys)

    def __str__(self) -> str:
        return f"{'.'.join(self.keys)}: {self.args[0]}" if self.keys else self.args[0]


def validate(kind: type[T], content: Mapping[str, Any], prefix: Sequence[str] = ()) -> T:
    try:
        return kind.model_validate(content)
    except ValidationError as failure:
        # A misspelt key explains a missing one, so it comes first.
        fault = min(failure.errors(), key=lambda item: item["type"] != "extra_forbidden")
    keys = [str(key) for key in fault["loc"]]
    if fault["type"] == "extra_forbidden":
        message = str(unknown_name("key", keys[-1], _known_keys(kind, keys[:-1])))
    elif fault["type"] == "missing":
        message = "this is missing."
    elif fault["type"] == "less_than_equal":
        message = f"the limit is {fault['ctx']['le']:,}, and this is {fault['input']!r:.80}."
    elif fault["type"] == "too_long":
        message = "the limit is {max_length:,} entries, and this has {actual_length}.".format(
            **fault["ctx"]
        )
    elif fault["type"] == "value_error":
        message = fault["msg"].removeprefix("Value error, ").replace("Parameter 'name'", "it")
    else:
        message = f"{fault['msg']}, not {fault['input']!r:.80}."
    raise KeyedError(message, [*prefix, *keys])


def _known_keys(kind: type[BaseModel], keys: list[str]) -> list[str]:
    schema = kind.model_json_schema()

    def resolved(node: dict[str, Any]) -> dict[str, Any]:
        node = node.get("anyOf", [node])[0]
        return schema["$defs"][node["$ref"].split("/")[-1]] if "$ref" in node else node

    node = schema
    for key in keys:
        inner = node.get("properties", {}).get(key)
        node = resolved(inner or node.get("items") or node.get("additionalProperties") or {})
    return [name for name in node.get("properties", ()) if name != "folder"]
