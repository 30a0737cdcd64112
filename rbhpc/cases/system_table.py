"""The keys of a case's [system] table. docs/systems.md explains them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from ..online.coupled.plan import MAX_COMPONENTS
from ..physics.settings import Metres, as_list
from ..problem.settings import Table
from .parameter_table import ParameterTable, as_table

# Ten for each component. Ordering them takes time that grows with their square.
MAX_EQUATIONS = 10 * MAX_COMPONENTS


def _short_for(key: str) -> BeforeValidator:
    def expand(value: Any) -> Any:
        return {key: value} if isinstance(value, str) else value

    return BeforeValidator(expand)


class ComponentTable(Table):
    case: str | None = None
    model: str | None = None
    set: Annotated[list[str], BeforeValidator(as_list)] = []
    shift: list[Metres] = Field([], max_length=3)

    @model_validator(mode="after")
    def _has_one_source(self) -> "ComponentTable":
        if (self.case is None) == (self.model is None):
            raise ValueError("it needs either a case or a model.")
        if self.set and self.case is None:
            raise ValueError("set goes with a case.")
        return self


class OutputTable(Table):
    value: str
    unit: str = ""


class SystemTable(Table):
    components: dict[str, Annotated[ComponentTable, _short_for("case")]] = Field(
        min_length=1, max_length=MAX_COMPONENTS
    )
    unknowns: dict[str, Annotated[ParameterTable, BeforeValidator(as_table)]] = Field(
        {}, max_length=MAX_EQUATIONS
    )
    equations: Annotated[list[str], BeforeValidator(as_list)] = Field([], max_length=MAX_EQUATIONS)
    outputs: dict[str, Annotated[OutputTable, _short_for("value")]] = Field(
        min_length=1, max_length=MAX_EQUATIONS
    )
