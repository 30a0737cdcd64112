"""The keys of a case's [offline] table."""

from typing import Literal

from pydantic import Field

from ..problem.settings import Table


class OfflineSettings(Table):
    """docs/case-file.md explains each."""

    tolerance: float = Field(1e-5, ge=0)
    relative: bool = True
    method: Literal["auto", "certified", "estimate"] = "auto"
    max_size: int = Field(60, ge=1)
    training_size: int = Field(2000, ge=1)
    validation_size: int = Field(20, ge=2)
    sampling: Literal["sobol", "random", "log", "grid"] = "sobol"
    training_file: str | None = None
    seed: int = Field(0, ge=0)
    max_eim_size: int = Field(200, ge=1)
    # For certified models only.
    eim_tolerance: float | None = Field(None, gt=0)
    target: Literal["output", "energy"] = "output"
    basis: Literal["greedy", "pod", "sample"] = "greedy"
    pod_size: int = Field(200, ge=1)
    sample_file: str | None = None
    dual: bool = True
    stability: Literal["auto", "min-theta", "tensor", "scm", "inf-sup", "user", "interpolated"] = (
        "auto"
    )
    anchors: int | None = Field(None, ge=1, le=256)
    scm_tolerance: float = Field(0.25, gt=0, lt=1)
    max_scm_size: int = Field(150, ge=1)
