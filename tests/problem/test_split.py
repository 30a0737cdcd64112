import firedrake
import numpy as np
import pytest
import ufl
from support.problems import halves_mesh
from ufl import (
    Identity,
    as_vector,
    conditional,
    det,
    div,
    dot,
    exp,
    grad,
    inner,
    lt,
    sin,
    sqrt,
    sym,
    tr,
)

import rbhpc
from rbhpc.core.expressions import ONE
from rbhpc.problem.split import split
from rbhpc.truth.discretisation import Discretisation


class Setting:
    def __init__(self, shape=()):
        self.problem = problem = rbhpc.Problem(halves_mesh())
        self.a, self.b = problem.parameter("a", 1, 2), problem.parameter("b", 0.1, 0.4)
        self.u, self.v = problem.field("u", 2, shape=shape)
        self.x = problem.x
        self.n = problem.n
        self.dx = problem.dx
        self.ds = problem.ds
        self.dS = problem.dS
        self.laplace = inner(grad(self.u), grad(self.v))

    def terms(self, form):
        self.problem.equation(form)
        self.problem.output("s", inner(self.u, self.u) * self.dx)
        self.statement = self.problem.statement()
        return split(self.statement, self.statement.residual, is_tested=True)


def elasticity(s):
    strain = sym(grad(s.u))
    stress = s.a / (1 + s.b) * (strain + s.b / (1 - 2 * s.b) * tr(strain) * Identity(2))
    return inner(stress, grad(s.v)) * s.dx


def hyperelasticity(s):
    stretch = Identity(2) + grad(s.u)
    return ufl.derivative(
        (s.a * inner(stretch, stretch) + s.b * (det(stretch) - 1) ** 2) * s.dx, s.u, s.v
    )


def nitsche(s):
    flux, size = lambda w: s.a * dot(grad(w), s.n), ufl.CellDiameter(s.problem.mesh)
    gap = s.u - s.b * s.x[1]
    return (-flux(s.u) * s.v - flux(s.v) * gap + 10 * s.a / size * gap * s.v) * s.ds("left")


# The form, the shape of its field, and how many terms and interpolated coefficients it needs.
FORMS = {
    "regions": (
        lambda s: s.a * s.laplace * s.dx("a") + s.laplace * s.dx("b") - s.v * s.ds("top"),
        (),
        3,
        0,
    ),
    "same form": (lambda s: s.a * s.laplace * s.dx + 3 * sin(s.b) * s.laplace * s.dx, (), 1, 0),
    "same theta": (
        lambda s: s.a * s.laplace * s.dx + 2 * s.a * s.u * s.v * s.ds("left", "top"),
        (),
        1,
        0,
    ),
    "polynomial": (lambda s: (s.x[0] - s.a) ** 2 * s.laplace * s.dx, (), 3, 0),
    "by place": (
        lambda s: conditional(lt(s.x[0], 0.5), s.a, s.b * sqrt(s.x[0] - 0.5)) * s.laplace * s.dx,
        (),
        2,
        0,
    ),
    "moving front": (lambda s: conditional(lt(s.x[0], s.b), s.a, 1) * s.laplace * s.dx, (), 1, 1),
    "gaussian": (lambda s: exp(-((s.x[0] - s.b) ** 2)) * (s.u - s.a) * s.v * s.dx, (), 2, 1),
    "marked": (lambda s: rbhpc.eim(1 + s.a * s.x[0]) * s.laplace * s.dx, (), 1, 1),
    "quasilinear": (lambda s: dot((s.a + s.u) * grad(s.u), grad(s.v)) * s.dx, (), 1, 1),
    "p-laplace": (lambda s: (1 + dot(grad(s.u), grad(s.u))) ** s.b * s.laplace * s.dx, (), 1, 1),
    "radiation": (lambda s: s.b * (s.u**4 - s.a**4) * s.v * s.ds("right"), (), 1, 1),
    "second order": (
        lambda s: s.b * (s.u.dx(0) - s.a * div(grad(s.u))) * s.v.dx(0) * s.dx,
        (),
        2,
        0,
    ),
    "jumps": (lambda s: s.a * ufl.jump(grad(s.u), s.n) * ufl.avg(s.v) * s.dS, (), 1, 0),
    "nitsche": (nitsche, (), 2, 0),
    "elasticity": (elasticity, 2, 2, 0),
    "convection": (lambda s: dot(grad(s.u) * s.u - as_vector([s.a, 0]), s.v) * s.dx, 2, 2, 2),
    "hyperelasticity": (hyperelasticity, 2, None, 1),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_split_is_short(name):
    write, shape, term_count, coefficient_count = FORMS[name]
    setting = Setting(shape)
    terms = setting.terms(write(setting))
    assert len({term.coefficient for term in terms} - {None}) == coefficient_count
    assert term_count in (None, len(terms))


@pytest.mark.parametrize("shape", [(), 2])
def test_the_terms_add_up_to_the_form_as_firedrake_assembles_it(shape):
    setting, point = Setting(shape), np.array([1.3, 0.27])
    form = sum(write(setting) for write, own, *_ in FORMS.values() if own == shape)
    terms = setting.terms(form)
    discretisation = Discretisation(setting.statement)
    discretisation.set_point(point)
    space = discretisation.whole.space
    u, v = firedrake.Function(space), firedrake.TestFunction(space)
    u.dat.data[:] = np.random.default_rng(0).random(u.dat.data.shape) / 10
    plain = ufl.replace(
        form, {setting.u: u, setting.v: v, setting.a: point[0], setting.b: point[1]}
    )
    plain = ufl.Form(
        [integral.reconstruct(metadata={"quadrature_degree": 4}) for integral in plain.integrals()]
    )
    factors = [t.theta * (t.coefficient.expression if t.coefficient else ONE) for t in terms]
    integrals = [
        i for term, factor in zip(terms, factors, strict=True) for i in term.integrals(factor)
    ]
    found = firedrake.assemble(discretisation.form(integrals, {0: u}, {0: v})).dat.data_ro
    np.testing.assert_allclose(found, firedrake.assemble(plain).dat.data_ro, atol=1e-12)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda s: s.a * s.v**2 * s.dx, r"linear in its test functions.*test_u"),
        (lambda s: sin(s.a * s.v) * s.dx, r"not: sin\(.*a.*\)"),
        (lambda s: (s.v + s.b * s.u) * s.dx, r"This has none: .*b"),
        (lambda s: ufl.bessel_I(0, s.a * s.x[0]) * s.v * s.dx, r"BesselI.*a"),
        (lambda s: ufl.cell_avg(s.u) * s.v * s.dx, r"CellAvg.*u"),
        (lambda s: s.problem.maximum(s.u) * s.v * s.dx, "no extremum"),
        (lambda s: s.u.dx(0) * s.v * s.dS, "A side"),
        (lambda s: s.v * ufl.ds(3), "Name the groups"),
        (lambda s: s.u * s.v, "measure"),
        (lambda s: s.v * s.ds("lft"), "Did you mean 'left'. Known: bottom, boundary"),
        (lambda s: s.v * s.ds("cut"), "'cut' lies in the interior"),
        (lambda s: s.v * s.ds("a"), "'a' is a region"),
        (lambda s: s.problem.dirichlet(s.u, s.u**2, "left"), "not on the solution"),
        (lambda s: s.problem.dirichlet(s.u, (1, 2), "left"), "2 components, not 1"),
        (lambda s: s.problem.output("t", s.u), "varies in space"),
        (lambda s: s.problem.output("t", s.v * s.dx) or s.v * s.dx, "cannot hold a test function"),
        (lambda s: s.problem.output("a", s.u * s.dx) or s.v * s.dx, "'a' names two"),
        (lambda s: s.problem.field("w") and s.v * s.dx, "test function of field 'w'"),
        (
            lambda s: s.problem.output("t", s.problem.reaction(s.u, "top")) or s.v * s.dx,
            "needs a Dirichlet",
        ),
    ],
)
def test_what_cannot_be_reduced_is_shown(write, message):
    setting = Setting()
    with pytest.raises(rbhpc.InputError, match=message):
        setting.terms(write(setting))
