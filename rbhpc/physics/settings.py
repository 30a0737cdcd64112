"""Turn a ready model's settings into UFL, with errors that name the key."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import ufl
from pydantic import PlainValidator

from ..core.errors import InputError, require
from ..core.text import parse_number
from ..problem.domain import GroupName
from ..problem.problem import Problem
from ..problem.settings import KeyedError


def _coefficient(value: Any) -> Any:
    # A script that wraps a ready model may put in any function of the parameters.
    if isinstance(value, ufl.classes.Expr):
        return value
    if isinstance(value, str):
        number = parse_number(value)
        return value.strip() if number is None else number
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    raise ValueError(f"it must be a number or a parameter's name, not {value!r}.")


Coefficient = Annotated[float | str, PlainValidator(_coefficient)]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Settings:
    """The `keys` of each method are the place of the setting under [settings]."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def value(
        self, given: float | str, *keys: Any, least: float = -math.inf, above: float = -math.inf
    ) -> Any:
        """A number, or the parameter of that name; all its values must respect the limits."""
        if isinstance(given, ufl.classes.Expr):
            return given
        with at_setting(*keys):
            lowest = self.problem.lowest(given) if isinstance(given, str) else given
            require(lowest >= least, f"it cannot be below {least:g}, and reaches {lowest:g}.")
            require(lowest > above, f"it must be above {above:g}, and reaches {lowest:g}.")
            return self.problem.parameter(given) if isinstance(given, str) else given

    def faces(self, names: Sequence[GroupName], *keys: Any) -> Any:
        with at_setting(*keys):
            return self.problem.ds(names)

    def face_tags(self, names: Sequence[GroupName], *keys: Any) -> tuple[int, ...]:
        with at_setting(*keys):
            return self.problem.domain.groups.facet_tags(names, interior=False)

    def region_tags(self, name: GroupName, *keys: Any) -> tuple[int, ...]:
        with at_setting(*keys):
            return self.problem.domain.groups.region_tags(name)

    @staticmethod
    def distinct(tags_by_name: Mapping[str, Sequence[int]]) -> set[int]:
        """All the tags, which no two entries may share."""
        owners: dict[int, str] = {}
        for name, tags in tags_by_name.items():
            for tag in tags:
                require(tag not in owners, f"'{owners.get(tag)}' and '{name}' overlap in the mesh.")
                owners[tag] = name
        return set(owners)


@contextmanager
def at_setting(*keys: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyedError(str(error), ["settings", *map(str, keys)]) from None
