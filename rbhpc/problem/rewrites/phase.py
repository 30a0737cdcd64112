"""Turn complex equations by an eighth of a circle, where that makes them coercive.

K + i M has the symmetric part K alone, which may be singular. Times 1 - i it has K + M, and the same
solution.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...core.expressions import Expr, evaluate_at, substitute, symbol, symbols
from ..integrals import Integral
from ..split import split
from ..statement import Reaction, Statement


def turned(statement: Statement) -> Statement:
    """With each complex field's equations times 1 - i s, and outputs that turn its reactions back."""
    signs = _signs(statement) if any(field.is_real_part for field in statement.fields) else {}
    if not signs or statement.mode_count or statement.stability:
        return statement
    tests: dict[Expr, Expr] = {}
    atoms = {atom: index for index, atom in enumerate(statement.atoms)}
    for atom in statement.atoms:
        for field, sign in signs.items():
            if atom.field in (field, field + 1):
                own = atom._replace(field=field)
                real, imag = (
                    symbol("test", atoms.setdefault(a, len(atoms))) for a in (own, own.imaginary())
                )
                tests |= {real: real - sign * imag, imag: sign * real + imag}
    reactions: dict[Expr, Expr] = {}
    for index, quantity in enumerate(statement.quantities):
        if isinstance(quantity, Reaction) and (sign := signs.get(quantity.field, 0)):
            other = statement.quantities.index(replace(quantity, field=quantity.field + 1))
            real, imag = symbol("quantity", index), symbol("quantity", other)
            reactions |= {real: (real - sign * imag) / 2, imag: (sign * real + imag) / 2}

    def retested(integrals: tuple[Integral, ...]) -> tuple[Integral, ...]:
        return tuple(own._replace(integrand=substitute(own.integrand, tests)) for own in integrals)

    return replace(
        statement,
        atoms=tuple(atoms),
        residual=retested(statement.residual),
        mass=retested(statement.mass),
        outputs=tuple(
            replace(o, expression=substitute(o.expression, reactions)) for o in statement.outputs
        ),
    )


def _signs(statement: Statement) -> dict[int, int]:
    """That of the imaginary diagonal, for each field where it has one and the real diagonal is positive."""
    diagonals: dict[tuple[int, bool], set[float]] = defaultdict(set)
    for term in split(statement, statement.residual, True):
        if term.has_trial and not (
            term.coefficient and symbols(term.coefficient.expression, "state")
        ):
            (theta,) = evaluate_at([term.theta], statement.space.centre)
            for entry, number in term.entries.items():
                trial, test = statement.atoms[entry.trial or 0], statement.atoms[entry.test or 0]
                if statement.fields[trial.field].is_real_part and test in (
                    trial,
                    trial.imaginary(),
                ):
                    diagonals[trial.field, test == trial].add(float(np.sign(theta * number)))
    return {
        field: int(*found - {0})
        for (field, is_real), found in list(diagonals.items())
        if not is_real and len(found - {0}) == 1 and -1 not in diagonals[field, True]
    }
