"""Regions and faces that differ only in their numbers share a kernel."""

import firedrake
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.processes import python
from ufl import dot, grad

import rbhpc
from rbhpc.core.expressions import bind, call, constant, evaluate, symbol
from rbhpc.problem.integrals import Integral, Rule
from rbhpc.truth.shared_kernels import BY_TAG, SharedKernels

U, K = symbol("state", 0), symbol("parameter", 0)
RULE = Rule("cell", 2)


def weak_form(u, v, k, dx, ds):
    """Three faces of one kind, one of them twice, one of another power, and a term on all of them."""
    cooling = (1, k, 2.0), (2, 3.0, k**2), (3, 0.5 + k, -1.0), (3, 4.0, 5.0)
    faces = sum(h * (u**3 - outside) * v * ds(tag, degree=4) for tag, h, outside in cooling)
    return (
        dot(grad(u), grad(v)) * dx + faces + 2 * (u**5 - 7) * v * ds(4, degree=4) + 0.1 * u * v * ds
    )


def compare_with_firedrake():
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitSquareMesh(4, 4)))
    (u, v), k = problem.field("u", initial=1), problem.parameter("k", 1, 2)
    problem.equation(weak_form(u, v, k, problem.dx, problem.ds))
    problem.output("sides", k * u * problem.ds(1) + 3 * u * problem.ds(2))
    truth = rbhpc.Truth(problem)
    space = firedrake.FunctionSpace(firedrake.UnitSquareMesh(4, 4), "CG", 1)
    u, k = firedrake.Function(space).assign(1), firedrake.Constant(1)
    form = weak_form(u, firedrake.TestFunction(space), k, firedrake.dx, firedrake.ds)
    for value in (1.2, 1.9):
        k.assign(value)
        firedrake.solve(form == 0, u, solver_parameters={"snes_rtol": 1e-12})
        wanted = firedrake.assemble(k * u * firedrake.ds(1) + 3 * u * firedrake.ds(2))
        assert truth.evaluate({"k": value})["sides"] == pytest.approx(wanted, rel=1e-9)


def test_each_face_gets_its_own_numbers():
    compare_with_firedrake()


def test_it_does_on_two_ranks():
    script = f"import runpy; runpy.run_path({__file__!r})['compare_with_firedrake']()"
    assert python(script, ranks=2).returncode == 0


def test_materials_become_one_integrand_but_powers_stay_apart():
    laws = [a * U**n / (1 + b * U) for a, b, n in ((K, 2, 2), (5, 7, 2), (K + 1, 3, 2), (5, 7, 3))]
    shared = SharedKernels(Integral(law, RULE, tag) for tag, law in enumerate(laws))
    first, second, third, cubic = (own.integrand for own in shared.integrals)
    assert first == second == third and cubic == laws[3]


NUMBERS = st.sampled_from([K, K + 1, constant(2), constant(0.5), constant(3)])
TREES = st.recursive(
    NUMBERS | st.just(U),
    lambda own: st.builds(call, st.sampled_from(["add", "multiply", "divide", "power"]), own, own),
    max_leaves=5,
)


@given(st.lists(st.tuples(TREES, NUMBERS, NUMBERS, st.integers(1, 3)), min_size=1, max_size=4))
def test_no_tag_s_sum_changes(rows):
    given = [
        Integral(tree * (factor + U), RULE, own)
        for tree, one, other, tag in rows
        for factor, own in ((one, tag), (other, tag + 1))
    ]
    shared, point = SharedKernels(given), np.array([1.3])
    for tag in {own.tag for own in given}:
        known = {U: 0.7, K: 1.3} | bind(BY_TAG, shared.values_at(point).get(("cell", tag), ()))
        found, wanted = (
            sum(evaluate(own.integrand, known) for own in integrals if own.tag == tag)
            for integrals in (shared.integrals, given)
        )
        assert found == pytest.approx(wanted, rel=1e-12)
