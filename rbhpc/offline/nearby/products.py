"""Recognise quadratic equations, and bound the norm of their products.

In the plane, the isoperimetric inequality for |v|², taken as zero outside the domain, gives

    ‖v‖²_L4 ≤ (2 ‖v‖ ‖∇v‖ + ‖v‖²_∂Ω) / (2 √π) ≤ (t ‖∇v‖² + ‖v‖² / t + ‖v‖²_∂Ω) / (2 √π)

for any t > 0. That is a quadratic form, so a count of eigenvalues proves the constant of the embedding.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import firedrake
import numpy as np

from ...core.arrays import Array
from ...core.expressions import substitute, symbol, symbols
from ...problem.integrals import Integral, Rule
from ...problem.rewrites.quadratic import merged, multiplied_out
from ...problem.split import Entry, Term, split
from ...problem.statement import Statement
from ...problem.structure import why_no_limits
from ...truth.algebra.families import LocalRows, MatrixFamily, local_rows
from ...truth.algebra.matrices import Matrix
from ...truth.algebra.spectra import Pencil
from ...truth.norms import sobolev_integrand
from ...truth.solution_norm import on_all_unknowns
from ..certified.affine import AffineProblem
from ..run.context import Run
from .inexact_rules import rule_excess

# Beyond twice the field's degree. On a curved cell a squared gradient is no polynomial, and this many more
# degrees leave far less than the room that a counted limit has.
EXTRA_DEGREE = 6

# Of a field: the limits of its L4 norm, its L2 norm and its gradient's.
Embedding = Callable[[int], Array]
Tensor = dict[tuple[tuple[int, ...], int], float]


class Kind(NamedTuple):
    """Entries that one Hölder inequality serves. `last` is the place of the factor in L2."""

    fields: tuple[int, ...]
    last: int
    has_derivative: bool
    rule: Rule


def parted(statement: Statement, residual: Sequence[Term]) -> tuple[list[Term], list[Term]]:
    """The terms that are linear, and the products, whose second factor is a "given" symbol."""
    found = merged(
        [
            own
            for term in residual
            if term.coefficient
            for own in multiplied_out(statement, term) or ()
        ]
    )
    linear = [term for term in residual if not term.coefficient] + [
        t for t, field in found if field is None
    ]
    return linear, [term for term, field in found if field is not None]


def why_no_proof(run: Run) -> str | None:
    statement, terms = run.statement, run.truth.terms
    if statement.time or any(t.coefficient and multiplied_out(statement, t) is None for t in terms):
        return "the equations are nonlinear, and are not steady and quadratic"
    if statement.domain.dimension != 2:
        return "the equations are nonlinear, and a bound needs those to be in 2D"
    entries = [entry for term in parted(statement, terms)[1] for entry in term.entries]
    if not all(_is_plain(statement, entry) for entry in entries):
        return (
            "a bound needs each product to be of continuous fields on all cells, with one derivative "
            "at most, no function of position, and a quadrature with positive weights, of twice their degree"
        )
    integrals = (own.integrals for own in statement.quantities if hasattr(own, "integrals"))
    if any(
        t.coefficient and not t.is_nonlinear
        for own in integrals
        for t in split(statement, own, False)
    ):
        return "a coefficient of an output is interpolated"
    return next(
        filter(None, (why_no_limits(statement, own.expression) for own in run.outputs)), None
    )


def as_integrals(product: Term) -> list[Integral]:
    """Without its θ, and with the solution as both factors."""
    states = {
        item: symbol("state", item.index)
        for e in product.entries
        for item in symbols(e.weight, "given")
    }
    return [
        own._replace(integrand=substitute(own.integrand, states)) for own in product.integrals()
    ]


def factor_fields(statement: Statement, products: Sequence[Term]) -> list[int]:
    return sorted(
        {statement.atoms[a].field for term in products for e in term.entries for a in _atoms(e)[:2]}
    )


def product_norm(statement: Statement, product: Term, trials: Embedding, tests: Embedding) -> float:
    """On straight cells. Two factors count in L4, and that with a derivative, or else the last, in L2."""
    # By kind and region, the numbers between pairs of atoms and the third.
    tensors: dict[Kind, dict[int | None, Tensor]] = defaultdict(lambda: defaultdict(dict))
    for entry, number in product.entries.items():
        atoms = _atoms(entry)
        last = next((slot for slot, own in enumerate(atoms) if statement.atoms[own].derivatives), 2)
        fields = tuple(statement.atoms[own].field for own in atoms)
        kind = Kind(fields, last, bool(statement.atoms[atoms[last]].derivatives), entry.rule)
        pair = atoms[:last] + atoms[last + 1 :]
        tensors[kind][entry.tag][pair, atoms[last]] = number * _excess(statement, entry)
    norm = 0.0
    for kind, regions in tensors.items():
        sizes = {tag: _spectral_norm(tensor) for tag, tensor in regions.items()}
        size = sizes.pop(None, 0.0) + max(sizes.values(), default=0.0)
        for slot, (field, side) in enumerate(
            zip(kind.fields, (trials, trials, tests), strict=True)
        ):
            size *= side(field)[1 + kind.has_derivative if slot == kind.last else 0]
        norm += size
    return norm


def _spectral_norm(tensor: Tensor) -> float:
    rows, columns = (
        np.unique(list(own), axis=0, return_inverse=True)[1].ravel()
        for own in zip(*tensor, strict=True)
    )
    matrix = np.zeros((rows.max() + 1, columns.max() + 1))
    matrix[rows, columns] = list(tensor.values())
    return float(np.linalg.norm(matrix, 2))


class Embeddings:
    """Of the free unknowns in the norm `product`, and of single functions."""

    def __init__(self, run: Run, problem: AffineProblem, product: LocalRows) -> None:
        self._run, self._problem, self._product = run, problem, product
        self._forms = cache(self._assemble)
        self.of_space: Embedding = cache(self._of_space)

    def of_function(self, vector: Array) -> Embedding:
        def limits(field: int) -> Array:
            dot = self._run.discretisation.dot
            mass, gradient, edge = (
                abs(float(dot(vector, own.apply(vector)))) for own in self._forms(field)
            )
            return np.sqrt(
                [(2 * (mass * gradient) ** 0.5 + edge) / (2 * math.pi**0.5), mass, gradient]
            )

        return limits

    def _of_space(self, field: int) -> Array:
        members = [self._problem.constraints.free_block(own) for own in self._forms(field)]
        pencil = Pencil(MatrixFamily(self._run.comm, [*members, self._product]), np.eye(4)[3])
        mass, gradient = (pencil.radius(own) for own in np.eye(4)[:2])
        balance = (mass / gradient) ** 0.5
        fourth = pencil.radius(np.array([1 / balance, balance, 1, 0])) / (2 * math.pi**0.5)
        return np.sqrt([fourth, mass, gradient])

    def _assemble(self, field: int) -> list[Matrix]:
        """The squares of a field, of its gradient and of its trace, on all unknowns."""
        discretisation, layout = self._run.discretisation, self._problem.layout
        statement, space = self._run.statement, discretisation.single[field].space
        u, v = firedrake.TrialFunction(space), firedrake.TestFunction(space)
        where = {
            "domain": space.mesh(),
            "degree": 2 * statement.fields[field].degree + EXTRA_DEGREE,
        }
        forms = [
            sobolev_integrand(discretisation, field, u, v, own) * firedrake.dx(**where)
            for own in ((0, 1), (1, 0))
        ]
        forms.append(firedrake.inner(u, v) * firedrake.ds(**where))
        return [
            on_all_unknowns(layout, {field: local_rows(discretisation.matrix(own).petsc)})
            for own in forms
        ]


def _atoms(entry: Entry) -> tuple[int, ...]:
    return symbols(entry.weight, "given")[0].index, entry.trial or 0, entry.test or 0


def _is_plain(statement: Statement, entry: Entry) -> bool:
    atoms = [statement.atoms[own] for own in _atoms(entry)]
    fields = [statement.fields[atom.field] for atom in atoms]
    return (
        all(field.is_nodal and field.is_continuous and not field.tags for field in fields)
        and sum(len(atom.derivatives) for atom in atoms) <= 1
        and entry.weight == symbol("given", _atoms(entry)[0])
        and entry.rule.kind == "cell"
        and math.isfinite(_excess(statement, entry))
    )


def _excess(statement: Statement, entry: Entry) -> float:
    degrees = (statement.fields[statement.atoms[own].field].degree for own in _atoms(entry))
    return rule_excess(entry.rule, max(degrees))
