"""A user's Function on a finer mesh."""

from typing import Any

import firedrake

from ...core.errors import NumericalError


def interpolated(function: Any, mesh: Any) -> Any:
    """New nodes on a curved boundary lie just outside the old cells, within Firedrake's tolerance."""
    found = firedrake.Function(firedrake.FunctionSpace(mesh, function.ufl_element()))
    for source, target in zip(function.subfunctions, found.subfunctions, strict=True):
        if source.ufl_element().family() == "Real":
            target.dat.data_wo[:] = source.dat.data_ro
            continue
        try:
            target.interpolate(source)
        except (NotImplementedError, firedrake.DofNotDefinedError) as error:
            raise NumericalError(
                f"The given function {function} cannot be carried to a finer mesh: {error!s:.200}"
            ) from None
    return found
