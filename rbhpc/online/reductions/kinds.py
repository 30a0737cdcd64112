"""The reductions of one problem, as a file may name them."""

from .combined import CombinedReduction
from .linear.certified import CertifiedReduction
from .linear.modal import ModalReduction
from .linear.parabolic import ParabolicReduction
from .nonlinear.estimated import EstimatedReduction
from .nonlinear.nearby import ProvedReduction

ProblemReduction = (
    EstimatedReduction
    | CertifiedReduction
    | CombinedReduction
    | ParabolicReduction
    | ModalReduction
    | ProvedReduction
)
