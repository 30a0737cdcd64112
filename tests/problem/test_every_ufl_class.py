"""Each of UFL's classes, and each kind of metadata, gives what Firedrake gives or is refused by name."""

from types import SimpleNamespace

import firedrake
import numpy as np
import pytest
import ufl
from support.plain import Plain, integral, share_covered, solver
from support.problems import halves, halves_mesh
from ufl import as_matrix, as_vector, classes, conditional, dot, grad
from ufl.corealg.traversal import unique_pre_traversal

import rbhpc

# Parts of other nodes, which are no expressions by themselves.
PARTS = {"MultiIndex", "Label", "ExprList", "ExprMapping"}
# These act on whole forms, which an equation must not be made of.
OF_FORMS = {
    "BaseFormDerivative",
    "BaseFormCoordinateDerivative",
    "BaseFormOperator",
    "BaseFormOperatorDerivative",
    "BaseFormOperatorCoordinateDerivative",
}
ON_CELLS = """CellDiameter MaxCellEdgeLength MinCellEdgeLength Circumradius CellVolume Jacobian
    JacobianInverse JacobianDeterminant CellEdgeVectors""".split()
ON_FACETS = ["FacetArea", "FacetNormal", "CellDiameter"]
FIXED_ON_CELLS = "CellVertices CellOrigin CellCoordinate ReferenceCellVolume".split()
FIXED_ON_FACETS = """ReferenceFacetVolume ReferenceNormal CellFacetJacobian FacetJacobian
    FacetJacobianDeterminant FacetJacobianInverse""".split()


def all_classes():
    return {kind.__name__: kind for kind in classes.all_ufl_classes if not kind._ufl_is_abstract_}


def operators(u, k, on, given):
    """Scalars in which every operator acts on the solution, a parameter and the position."""
    x, (i, j) = on.x, ufl.indices(2)
    a = (u + k + x[1]) / 8
    b = a * a + 0.5
    vector, matrix = as_vector([a, b, 0 * a + x[0]]), as_matrix([[1 + a, b], [-a, 2]])
    flat, variable = as_vector([u * x[1], k * u]), ufl.variable(a)
    functions = "sqrt exp ln sin cos tan asin acos atan sinh cosh tanh erf".split()
    tests = [test(a, 0.41) for test in (ufl.lt, ufl.le, ufl.gt, ufl.ge, ufl.eq, ufl.ne)]
    tests += [ufl.And(tests[0], b > 0.6), ufl.Or(tests[2], b < 0.6), ufl.Not(tests[0])]
    tensors = (ufl.inv, ufl.cofac, ufl.dev, ufl.skew, ufl.sym, ufl.transpose)
    return [
        *(getattr(ufl, name)(a) for name in functions),
        *(conditional(test, a, b) for test in tests),
        *(ufl.inner(function(matrix), matrix) for function in tensors),
        *(ufl.max_value(a, 0.4), ufl.min_value(a, 0.4), ufl.atan2(a, b), abs(a - 0.4), a**b, a / b),
        *(ufl.bessel_J(1, 3 * a), ufl.bessel_Y(0, b), ufl.bessel_J(2, 4 * x[0] + given)),
        grad(ufl.bessel_J(0, x[0]))[0],
        *(classes.Conj(a), classes.Real(a), conditional(tests[0], 0, a)),
        *(
            ufl.det(matrix),
            ufl.tr(ufl.outer(flat, flat) + ufl.Identity(2) * a),
            dot(ufl.perp(flat), x),
        ),
        ufl.cross(vector, as_vector([1, 2, 3]))[1],
        # Firedrake cannot compile the symbol, so its own form has the sum written out.
        matrix[0, 1] - matrix[1, 0]
        if isinstance(on, Plain)
        else classes.PermutationSymbol(2)[i, j] * matrix[i, j],
        ufl.as_tensor(matrix[i, j], (j, i))[0, 1],
        *(ufl.div(flat), ufl.nabla_div(flat), ufl.nabla_grad(flat)[0, 1], ufl.curl(flat), u.dx(1)),
        ufl.diff(variable**3, variable),
        firedrake.Constant([0.3, 0.7])[1] * u,
        # Firedrake's real build refuses it.
        2 * a if isinstance(on, Plain) else classes.Imag(2j * a),
    ]


def geometry(names, on):
    """Sums of squares, which do not depend on the order of a cell's vertices."""
    quantities = [getattr(classes, name)(on.mesh) for name in names]
    return [ufl.inner(quantity, quantity) for quantity in quantities]


def forms(u, k, on, given, moves):
    def weighted(parts):
        return sum(part * np.cos(number) for number, part in enumerate(parts))

    found = {"sizes": weighted(geometry(ON_CELLS, on)) * u * on.dx()}
    found["facets"] = weighted(geometry(ON_FACETS, on)) * on.n[0] * u * on.ds("right", "top")
    if len(on.x) == 2:
        found["operators"] = weighted(operators(u, k, on, given)) * on.dx("a")
    if not moves:
        averages = [ufl.cell_avg(on.x[0] ** 2), grad(given)[0]]
        found["fixed"] = weighted(geometry(FIXED_ON_CELLS, on) + averages) * u * on.dx()
        average = ufl.facet_avg(on.x[1] ** 2)
        found["fixed_facets"] = weighted([*geometry(FIXED_ON_FACETS, on), average]) * on.ds("right")
        jumps = ufl.jump(u.dx(0) + k * given) ** 2 + ufl.avg(u)
        found["inside"] = jumps * firedrake.dS(domain=on.mesh, degree=2)
    return found


def carried(on):
    space = firedrake.FunctionSpace(on.mesh, "CG", 1)
    return firedrake.Function(space, val=np.random.default_rng(0).random(space.dim()))


def refusals(s):
    """By the name that the error must give."""
    x, space = s.problem.x, s.given.function_space()
    return {
        "BesselI": lambda: ufl.bessel_I(0, x[0]),
        "BesselK": lambda: ufl.bessel_K(0, s.u),
        "BesselJ": lambda: ufl.bessel_J(0.5, x[0]),
        "CellAvg": lambda: ufl.cell_avg(s.u),
        "FacetAvg": lambda: ufl.facet_avg(s.k * x[0]),
        "Constant": lambda: ufl.Constant(s.problem.mesh),
        "Coefficient": lambda: ufl.Coefficient(space),
        "ComplexValue": lambda: 2j * s.u,
        "Interpolate": lambda: firedrake.interpolate(x[0], space),
        "ExternalOperator": lambda: ufl.ExternalOperator(s.u, function_space=space),
        "CoordinateDerivative": lambda: (
            ufl.derivative(s.u * ufl.dx, x, as_vector([s.v, s.v])).integrals()[0].integrand()
        ),
        "ReferenceValue": lambda: classes.ReferenceValue(s.given),
        "ReferenceGrad": lambda: classes.ReferenceGrad(x)[0, 0],
        "ReferenceDiv": lambda: classes.ReferenceDiv(x),
        "ReferenceCurl": lambda: classes.ReferenceCurl(x),
        "another mesh": lambda: ufl.SpatialCoordinate(halves_mesh(0.3).mesh)[0],
    }


def setting(domain=None, move=None):
    problem = rbhpc.Problem(domain or halves_mesh(0.5))
    k = problem.parameter("k", 0.5, 2)
    if move:
        problem.move(list(move(k, *problem.x)))
    u, v = problem.field("u")
    problem.equation((u - problem.x[0]) * v * problem.dx)
    return SimpleNamespace(problem=problem, k=k, u=u, v=v, given=carried(problem))


def refused(s, form):
    s.problem.output("value", form())
    s.problem.statement()


def other_geometry():
    known = {*ON_CELLS, *ON_FACETS, *FIXED_ON_CELLS, *FIXED_ON_FACETS, "SpatialCoordinate"}
    kinds = all_classes().items()
    return {n for n, kind in kinds if issubclass(kind, classes.GeometricQuantity)} - known


def test_no_class_is_left_out():
    s = setting()
    energy = ufl.derivative(s.u**3 * s.problem.dx, s.u, s.v)
    handled = [energy, *forms(s.u, s.k, s.problem, s.given, moves=False).values()]
    integrands = (item.integrand() for form in handled for item in form.integrals())
    seen = {node._ufl_class_.__name__ for item in integrands for node in unique_pre_traversal(item)}
    assert set(all_classes()) - seen - set(refusals(s)) - other_geometry() - PARTS == OF_FORMS


def sheared(k, x, y, *z):
    return k * x + y / 4, y + (k - 1) * x / 3, *(own * (1 + k) for own in z)


@pytest.mark.parametrize(("dimension", "move"), [(2, None), (2, sheared), (3, sheared)])
def test_what_is_handled_is_as_in_firedrake(dimension, move):
    s = setting(halves_mesh(0.5, dimension), move)
    for name, form in forms(s.u, s.k, s.problem, s.given, bool(move)).items():
        s.problem.output(name, form)
    on = Plain(s.problem.domain)
    if move:
        on.move(lambda *x: move(1.7, *x))
    u = on.field()[0].interpolate(on.x[0])
    expected = forms(u, firedrake.Constant(1.7), on, carried(on), bool(move))
    assert rbhpc.Truth(s.problem).evaluate({"k": 1.7}) == pytest.approx(
        {name: integral(form) for name, form in expected.items()}, rel=1e-10
    )


@pytest.mark.parametrize(
    "name",
    refusals(
        SimpleNamespace(problem=SimpleNamespace(x=None), given=SimpleNamespace(function_space=str))
    ),
)
def test_any_other_operator_or_terminal_is_refused_by_name(name):
    s = setting()
    with pytest.raises(rbhpc.InputError, match="is complex" if name == "ComplexValue" else name):
        refused(s, lambda: refusals(s)[name]() * s.problem.dx)


@pytest.mark.parametrize("moves", [False, True])
def test_any_other_geometry_is_refused_by_name(moves):
    for name in sorted(other_geometry()) + (FIXED_ON_CELLS + FIXED_ON_FACETS) * moves:
        s = setting(halves_mesh(0.5, 3), sheared if moves else None)
        try:
            quantity = getattr(classes, name)(s.problem.mesh)
        except ValueError:
            # UFL itself allows it only on a surface in space.
            assert name == "CellNormal"
            continue
        with pytest.raises(rbhpc.InputError, match=name):
            refused(s, lambda: quantity[(0,) * len(quantity.ufl_shape)] * s.problem.ds)  # noqa: B023


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda s: ufl.cell_avg(s.problem.x[0]), "CellAvg"),
        (lambda s: s.given.dx(0), "gradient of a given"),
    ],
)
def test_what_cannot_follow_a_map_is_refused_by_name(write, name):
    s = setting(move=sheared)
    with pytest.raises(rbhpc.InputError, match=f"{name}.*moving domain"):
        refused(s, lambda: write(s) * s.problem.dx)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"metadata": {"max_quadrature_degree": 2}}, "max_quadrature_degree"),
        ({"metadata": {"scalar_type": "float32"}}, "scalar_type"),
        ({"scheme": "vertex"}, "quadrature_rule"),
        ({"degree": (2, 3)}, "quadrature_degree"),
        ({"subdomain_data": "cells"}, "subdomain_data"),
    ],
)
def test_other_metadata_is_refused_by_name(options, name):
    s = setting()
    with pytest.raises(rbhpc.InputError, match=name):
        refused(s, lambda: s.u * ufl.dx(domain=s.problem.mesh, **options))


def test_a_scheme_reaches_the_model_and_an_energy_may_be_derived():
    """A lumped rule changes the answer by a hundredth, and it is interpolated at its own points."""

    def equation(u, v, k, on):
        energy = (dot(grad(u), grad(u)) / 2 - u) * on.dx() + k * u**4 * on.dx(
            degree=1, scheme="KMV"
        )
        return ufl.derivative(energy, u, v) + u * v * ufl.ds(
            on.mesh, degree=2, metadata={"mode": "vanilla"}
        )

    problem, on = rbhpc.Problem(halves_mesh(0.5)), Plain(halves_mesh(0.5))
    (u, v), (w, z) = problem.field("u"), on.field()
    problem.equation(equation(u, v, problem.parameter("k", 1, 20), problem))
    problem.output("mean", u * problem.dx)
    answer = rbhpc.reduce(problem, training_size=30, validation_size=3).evaluate({"k": 17})["mean"]
    solver(equation(w, z, 17, on), w, steps=15)()
    assert share_covered(answer, integral(w * on.dx())) == 1 and answer.error < 1e-6


def test_a_cell_size_keeps_its_bound_where_the_map_keeps_angles():
    def equation(u, v, on):
        return (
            (0.01 + ufl.CellDiameter(on.mesh)) * dot(grad(u), grad(v)) + u * v - v * on.x[0]
        ) * on.dx()

    problem, on = rbhpc.Problem(halves_mesh(0.5)), Plain(halves_mesh(0.5))
    problem.move(problem.parameter("size", 0.5, 2) * problem.x)
    (u, v), (w, z) = problem.field("u"), on.move(lambda x, y: (1.7 * x, 1.7 * y)).field()
    problem.equation(equation(u, v, problem))
    problem.output("edge", u * problem.ds("left"))
    answer = rbhpc.reduce(problem, training_size=30).evaluate({"size": 1.7})["edge"]
    solver(equation(w, z, on), w)()
    assert answer.error_kind == "bound" and share_covered(answer, integral(w * on.ds("left"))) == 1


def test_a_constant_or_a_function_that_is_assigned_anew_counts(tmp_path):
    """u = wall + source everywhere."""
    problem = rbhpc.Problem(halves_mesh(0.5))
    wall, factor, source = (
        firedrake.Constant(1.0),
        firedrake.Constant(1.0),
        carried(problem).assign(1),
    )
    k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
    problem.equation((k * dot(grad(u), grad(v)) + (u - wall - source) * v) * problem.dx)
    problem.dirichlet(u, wall + source, "left")
    problem.output("scaled", factor * problem.integral(u * problem.dx))
    truth, path = rbhpc.Truth(problem), tmp_path / "m.h5"
    assert truth.evaluate({"k": 1})["scaled"] == pytest.approx(2)
    wall.assign(3), factor.assign(10)
    assert truth.evaluate({"k": 1})["scaled"] == pytest.approx(40)
    source.assign(2)
    assert truth.evaluate({"k": 1})["scaled"] == pytest.approx(50)
    assert rbhpc.reduce(problem, path, training_size=20).values({"k": 1})[
        "scaled"
    ] == pytest.approx(50)
    rbhpc.reduce(problem, path, resume=True, training_size=20)
    source.dat.data[3] *= 1.000001
    with pytest.raises(rbhpc.InputError, match="changed: the given functions"):
        rbhpc.reduce(problem, path, resume=True, training_size=20)
    with pytest.raises(rbhpc.InputError, match="the given functions"):
        rbhpc.verify(path, problem)


def test_a_shape_that_is_changed_behind_the_problem_is_refused():
    stretch = firedrake.Constant(2.0)
    s = setting(move=lambda k, x, y: (stretch * k * x, y))
    s.problem.output("area", s.problem.fixed_area("left") * s.k)
    s.problem.statement()
    s.problem.fixed_area("top")
    with pytest.raises(rbhpc.InputError, match="area of 'top' as a number"):
        s.problem.statement()
    stretch.assign(3)
    with pytest.raises(rbhpc.InputError, match="was 2, and is now 3"):
        s.problem.statement()
    s = setting(rbhpc.read_mesh(lambda: halves(0.5)))
    s.problem.output("mean", s.u * s.problem.dx)
    s.problem.mesh.coordinates.dat.data[:, 0] *= 2
    with pytest.raises(rbhpc.InputError, match="coordinates were changed"):
        rbhpc.Truth(s.problem)
