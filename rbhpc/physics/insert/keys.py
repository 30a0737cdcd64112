"""The keys of an insert's [settings]. docs/magnets.md explains them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ...problem.settings import Table
from ..coefficients import Coefficient
from ..magnet.keys import Coil, Correlation
from ..settings import MAX_ENTRIES, Degree, as_list

# Each adds two parameters to every helix. With this many, a helix has 15.
MAX_WATER_MODES = 6
# Copper whose walls boil at a load of 1 runs away at about twice that.
MAX_REACH = 1.5


class Circuit(Table):
    """All channels have one speed and one law."""

    flow: Coefficient
    T_in: Coefficient = "T_in"
    outlet_pressure: Coefficient = 101325.0
    correlation: Correlation
    h_factor: Coefficient = 1.0


class InsertKeys(Table):
    """The `materials` go to the helices' own cases as they are written."""

    current: Coefficient = "I"
    materials: dict[str, Any]
    circuits: dict[str, Circuit] = Field(min_length=1, max_length=1)
    coils: Annotated[list[Coil], BeforeValidator(as_list), Field(max_length=MAX_ENTRIES)] = []
    temperature_limits: dict[str, Coefficient] = {}
    water_modes: int = Field(2, ge=1, le=MAX_WATER_MODES)
    degree: Degree = 2
    reach: float = Field(1.0, ge=0.1, le=MAX_REACH)
