"""What every kind of query is asked, and how its answer is laid out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...online.reductions.interface import Size
from ...online.results import Result, Status, as_named


@dataclass(frozen=True)
class Request:
    size: Size | None
    tolerance: float | None
    threads: int | None


def as_data(mu: Mapping[str, Any], result: Result, request: Request) -> dict[str, Any]:
    """What `--json` prints."""
    outputs = {
        name: as_named(answer, answer.error_kind == "bound") for name, answer in result.items()
    }
    data: dict[str, Any] = {"mu": mu, "outputs": outputs}
    if result.field_errors:
        data["field_errors"] = result.field_errors
    if request.tolerance is not None:
        data["size"] = dict(zip(("primal", "dual"), result.size, strict=True))
        data["tolerance_met"] = result.status == Status.OK
    if np.ndim(result.status) == 0 and result.status:
        data["status"] = int(result.status)
    return data
