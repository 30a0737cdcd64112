"""The online stage in plain NumPy, one query at a time: what the kernel must agree with."""

import numpy as np

from rbhpc.core.expressions import bind, evaluate, evaluate_at, symbol
from rbhpc.online.reductions.nonlinear.system import Functional


def term_rows(system, term, point, states):
    values = np.ones(1)
    if term.interpolation is not None:
        item = system.interpolations[term.interpolation]
        known = bind("parameter", point) | {symbol("data", d.symbol): d.values for d in item.data}
        known |= {symbol("state", p.symbol): p.values @ states[p.field] for p in item.probes}
        values = np.broadcast_to(evaluate(item.expression, known), item.size)
    state = np.ones(1) if term.trial is None else states[term.trial]
    return evaluate_at([term.theta], point) * np.einsum("m,mij,j->i", values, term.tensor, state)


def residual(system, point, coefficients):
    states = system.states(point, coefficients)
    rows = np.zeros(system.size, dtype=coefficients.dtype)
    for term in system.residual:
        rows[system.blocks[term.test]] += term_rows(system, term, point, states)
    return rows


def jacobian(system, point, coefficients):
    """By complex steps, so it owes nothing to the symbolic derivatives."""
    steps = 1e-30j * np.eye(system.size)
    return np.column_stack([residual(system, point, coefficients + s).imag / 1e-30 for s in steps])


def newton(system, point, coefficients):
    for _ in range(50):
        step = np.linalg.solve(
            jacobian(system, point, coefficients), residual(system, point, coefficients)
        )
        coefficients = coefficients - step
        if np.linalg.norm(step) < 1e-12:
            return coefficients
    raise AssertionError("the oracle's Newton did not converge")


def outputs(model, system, point, start):
    states = system.states(point, newton(system, point, start))
    quantities = [
        sum(term_rows(system, term, point, states)[0] for term in quantity.terms)
        if isinstance(quantity, Functional)
        else (quantity.values @ states[quantity.field]).max()
        for quantity in system.quantities
    ]
    known = bind("parameter", point) | bind("quantity", quantities)
    return np.array([evaluate(output.expression, known) for output in model.outputs])
