"""What a problem solves for: finite element fields, and scalar unknowns."""

from dataclasses import dataclass
from typing import Any

import finat.ufl

from ..core.expressions import Expr

LAGRANGE, SCALAR = "Lagrange", "Real"
# By family, the derivative that its functions have across cells.
CONFORMITY = {"N1curl": "curl", "N2curl": "curl", "RT": "div", "BDM": "div"}
# Firedrake's other names for the families.
SPELLINGS = {
    **dict.fromkeys((LAGRANGE, "CG", "P"), LAGRANGE),
    **dict.fromkeys(("DG", "Discontinuous Lagrange"), "DG"),
    **dict.fromkeys(("N1curl", "N1E", "Nedelec 1st kind H(curl)"), "N1curl"),
    **dict.fromkeys(("N2curl", "N2E", "Nedelec 2nd kind H(curl)"), "N2curl"),
    **dict.fromkeys(("RT", "N1div", "N1F", "Raviart-Thomas"), "RT"),
    **dict.fromkeys(("BDM", "N2div", "N2F", "Brezzi-Douglas-Marini"), "BDM"),
}


@dataclass(frozen=True)
class Field:
    """`initial` has a starting guess per component. With `tags`, it lives on those cells alone.

    A complex field is two of these: one that `is_real_part`, and then its imaginary part.
    An unknown that `is_integral` stands for one, and its equation is: itself, less that integral.
    """

    name: str
    degree: int
    shape: tuple[int, ...]
    is_continuous: bool
    initial: tuple[Expr, ...]
    family: str = LAGRANGE
    tags: tuple[int, ...] = ()
    is_real_part: bool = False
    is_integral: bool = False

    @property
    def is_scalar(self) -> bool:
        """Whether it is one number, and no function of position."""
        return self.family == SCALAR

    @property
    def is_nodal(self) -> bool:
        return self.family == LAGRANGE

    @property
    def conformity(self) -> str | None:
        return CONFORMITY.get(self.family)

    def element(self, mesh: Any) -> Any:
        if not self.is_nodal:
            return finat.ufl.FiniteElement(self.family, mesh.ufl_cell(), self.degree)
        family = "CG" if self.is_continuous else "DG"
        scalar = finat.ufl.FiniteElement(family, mesh.ufl_cell(), self.degree, variant="equispaced")
        if len(self.shape) == 1:
            return finat.ufl.VectorElement(scalar, dim=self.shape[0])
        return finat.ufl.TensorElement(scalar, shape=self.shape) if self.shape else scalar
