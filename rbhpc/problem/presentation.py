"""What a problem wants a report to show. None of it changes a solution."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.expressions import Expr


class Sheet(NamedTuple):
    title: str
    rows: list[dict[str, str | Expr]]


class Curve(NamedTuple):
    name: str
    field: int
    offset: Expr


class Chart(NamedTuple):
    """`axes` are the labels of the position and of the curves."""

    title: str
    axes: tuple[str, str]
    position: Expr
    tags: tuple[int, ...]
    curves: list[Curve]


@dataclass(frozen=True)
class Presentation:
    """`units` are those of fields and views, by name. `sections` names those to cut through their peak."""

    units: dict[str, str] = field(default_factory=dict)
    axes: list[str] = field(default_factory=lambda: list("xyz"))
    sections: list[str] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
