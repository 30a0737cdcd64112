"""The keys of a case's [mesh] table."""

from typing import Any

from pydantic import Field

from ..problem.settings import Table


class MeshTable(Table):
    """`settings` are the generator's keyword arguments; `size` meshes a geometry file."""

    file: str | None = None
    generator: str | None = None
    unit: str | None = None
    size: float | None = Field(None, gt=0)
    settings: dict[str, Any] = {}
