"""The keys of a case's [mesh] table."""

from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from ..core.errors import InputError
from ..core.units import in_unit, split_amount
from ..problem.settings import Table

# Files that state their unit. Their `size` is in millimetres by default.
CAD_WITH_UNITS = (".step", ".stp", ".iges", ".igs")


class MeshTable(Table):
    """`settings` are the generator's keyword arguments; `size` meshes a geometry file."""

    file: str | None = None
    generator: str | None = None
    unit: str | None = None
    size: float | None = Field(None, gt=0)
    curved: bool | None = None
    settings: dict[str, Any] = {}

    @field_validator("size", mode="before")
    @classmethod
    def _in_the_meshs_unit(cls, size: Any, info: ValidationInfo) -> Any:
        if not isinstance(size, str) or not split_amount(size)[1]:
            return size
        suffix = Path(info.data.get("file") or "").suffix.lower()
        unit = info.data.get("unit") or ("mm" if suffix in CAD_WITH_UNITS else None)
        if unit is None and suffix == ".geo":
            raise ValueError(
                "a script may scale its lengths, so a size with a unit needs mesh.unit"
            )
        try:
            return in_unit(size, unit or "m", "it is no length")
        except InputError as error:
            raise ValueError(str(error)) from None
