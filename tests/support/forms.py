"""A small problem for each kind of form, with its outputs from a closed form or from plain Firedrake.

Each function gives the problem and `exact(**inputs)`. All run on any number of ranks.
"""

import math

import firedrake
import gmsh
import numpy as np
import pytest
import scipy.linalg
import ufl
from ufl import as_vector, curl, div, dot, grad, inner

import rbhpc
from rbhpc.cases.stored_model import StoredModel
from rbhpc.studies.fields.point_data import picture

from .plain import Plain, integral, solver
from .problems import halves_mesh, rod


def sector(size=0.3, degrees=60):
    """Between the radii 1 and 2. Its straight sides `first` and `second` have matching nodes."""
    geo, angle = gmsh.model.geo, math.radians(degrees)
    centre = geo.addPoint(0, 0, 0)
    a, b, c, d = (
        geo.addPoint(r * math.cos(t), r * math.sin(t), 0, size)
        for r, t in ((1, 0), (2, 0), (2, angle), (1, angle))
    )
    sides = {
        "first": geo.addLine(a, b),
        "outer": geo.addCircleArc(b, centre, c),
        "second": geo.addLine(c, d),
        "inner": geo.addCircleArc(d, centre, a),
    }
    face = geo.addPlaneSurface([geo.addCurveLoop(list(sides.values()))])
    geo.synchronize()
    gmsh.model.addPhysicalGroup(2, [face], name="omega")
    for name, curve in sides.items():
        gmsh.model.addPhysicalGroup(1, [curve], name=name)


def periodic_ring():
    """A ring under a pressure and a twist, on curved cells. Laplace's equation for a vector: a r + b / r."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: sector(0.1)))
    k, twist = problem.parameter("k", 1, 3), problem.parameter("twist", -1, 1)
    (u, v), (x, y) = problem.field("u", 2, shape=2), problem.x
    problem.equation(inner(grad(u), grad(v)) * problem.dx + k * dot(u, v) * problem.ds("outer"))
    problem.dirichlet(u, as_vector([x - twist * y, y + twist * x]), "inner")
    problem.periodic(u, "first", "second")
    problem.output("outflow", dot(u, problem.n) * problem.ds("outer"))
    problem.output("turn", problem.at(u[1], (2, 0)))

    def exact(k, twist):
        a, b = np.linalg.solve([[1, 1], [1 + 2 * k, k / 2 - 1 / 4]], [1, 0])
        return {"outflow": (2 * a + b / 2) * 2 * math.pi / 3, "turn": twist * (2 * a + b / 2)}

    return problem, exact


def sheared(k, x, y):
    return k * x + y / 4, y + (k - 1) * x / 3


def _on_sheared_mesh(spaces, residual, conditions, outputs):
    """The same functions state the problem for both. `on` is a `Problem` or a `Plain`."""
    problem, on = rbhpc.Problem(halves_mesh(0.4)), Plain(halves_mesh(0.4))
    problem.move(list(sheared(k := problem.parameter("k", 0.8, 1.4), *problem.x)))
    fields = [
        problem.field(name, degree, family=family) for name, (family, degree) in spaces.items()
    ]
    unknowns, tests = zip(*fields, strict=True)
    problem.equation(residual(problem, k, *unknowns, *tests))
    problem.dirichlet(unknowns[0], *conditions(problem, k))
    for name, form in outputs(problem, *unknowns).items():
        problem.output(name, form)
    on.degree, constant = 2 * max(degree for _, degree in spaces.values()), firedrake.Constant(1)
    space = firedrake.MixedFunctionSpace(
        [firedrake.FunctionSpace(on.mesh, *own) for own in spaces.values()]
    )
    w = firedrake.Function(space)
    parts, (value, side) = firedrake.split(w), conditions(on, constant)

    def exact(k):
        on.move(lambda x, y: sheared(k, x, y)), constant.assign(k)
        data = firedrake.Function(space.sub(0).collapse()).interpolate(value)
        held = firedrake.DirichletBC(space.sub(0), data, on.groups.surface_tags(side))
        solver(residual(on, constant, *parts, *firedrake.TestFunctions(space)), w, held)()
        return {name: integral(form) for name, form in outputs(on, *parts).items()}

    return problem, exact


def edge_elements():
    return _on_sheared_mesh(
        {"E": ("N1curl", 2)},
        lambda on, k, e, v: (curl(e) * curl(v) + dot(e, v) - v[0] * on.x[1]) * on.dx(),
        lambda on, k: (as_vector([on.x[1] ** 2, k]), "left"),
        lambda on, e: {"mean": e[1] * on.dx("b"), "circulation": curl(e) * on.dx("a")},
    )


def mixed_poisson():
    return _on_sheared_mesh(
        {"flux": ("RT", 1), "p": ("DG", 0)},
        lambda on, k, s, p, t, q: (dot(s, t) + p * div(t) + q * div(s) + q) * on.dx(),
        lambda on, k: (as_vector([1, k * on.x[0]]), "top"),
        lambda on, s, p: {"mean": p * on.dx("a"), "out": dot(s, on.n) * on.ds("left")},
    )


def contact():
    """Two layers in series with a resistance between them. The gradients are taken at the contact."""
    problem = rbhpc.Problem(halves_mesh(0.3))
    k, h = problem.parameter("k", 1, 5), problem.parameter("h", 0.5, 50, scale="log")
    (u, v), (w, z) = problem.field("u", on="a"), problem.field("w", on="b")
    problem.equation((k * dot(grad(u), grad(v)) + dot(grad(w), grad(z))) * problem.dx)
    problem.equation(h * (u - w) * (v - z) * problem.dS("cut"))
    problem.dirichlet(u, 1, "left"), problem.dirichlet(w, 0, "right")
    problem.output("flux", -k * dot(grad(u), problem.normal("a")) * problem.dS("cut"))
    problem.output("step", problem.at(u - w, (0.5, 0.4)))
    problem.output("coldest", problem.minimum(u))

    def exact(k, h):
        flux = 1 / (0.5 / k + 1 / h + 0.5)
        return {"flux": flux, "step": flux / h, "coldest": 1 - flux / (2 * k)}

    return problem, exact


def circuit():
    """A source of 3 V drives a conductor through a resistor."""
    problem = rbhpc.Problem(halves_mesh(0.3))
    sigma, resistor = problem.parameter("sigma", 1e6, 4e6), problem.parameter("R", 1e-7, 1e-6)
    (u, v), (current, t), feed = problem.field("u"), problem.unknown("I"), problem.ds("right")
    problem.equation(sigma * dot(grad(u), grad(v)) * problem.dx - current * v * feed)
    voltage = problem.integral(u * feed) / problem.integral(1 * feed)
    problem.equation((voltage + resistor * current - 3) * t)
    problem.dirichlet(u, 0, "left"), problem.floating(u, "right")
    problem.output("current", current)
    return problem, lambda sigma, R: {"current": 3 / (R + 1 / sigma)}


def kirchhoff():
    """-(1 + ∫u)² u'' = load, and a scalar s with s³ + s = ∫u. At the nodes, P2 is exact."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(4)))
    load, (u, v), (s, t) = (
        problem.parameter("load", 1, 30),
        problem.field("u", 2),
        problem.unknown("s"),
    )
    mean = problem.integral(u * problem.dx)
    problem.equation(((1 + mean) ** 2 * u.dx(0) * v.dx(0) - load * v) * problem.dx)
    problem.equation((s**3 + s - mean) * t)
    problem.dirichlet(u, 0, "base", "tip")
    problem.output("mean", mean), problem.output("root", s)

    def root(*coefficients):
        return min(np.roots(coefficients), key=lambda own: abs(own.imag)).real

    def exact(load):
        mean = root(1, 2, 1, -load / 12)
        return {"mean": mean, "root": root(1, 0, 1, -mean)}

    return problem, exact


def insulated():
    """What comes in on the left leaves on the right. The mean of the two linear pieces is zero."""
    problem = rbhpc.Problem(halves_mesh(0.3))
    k, (u, v) = problem.parameter("k", 1e3, 4e3), problem.field("u")
    diffusion, dx = dot(grad(u), grad(v)), problem.dx
    problem.equation(k * diffusion * dx("a") + 2e3 * diffusion * dx("b"))
    problem.equation(v * problem.ds("right") - v * problem.ds("left"))
    problem.zero_mean(u)
    problem.output("middle", problem.at(u, (0.5, 0.5)))
    return problem, lambda k: {"middle": (1 / 2e3 - 1 / k) / 8}


def skin():
    """-u'' + i k² u = 0 with u(0) = 1 + 2i, so u is a multiple of cosh(√i k (1 - x))."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(40)))
    k, (u, v) = problem.parameter("k", 1, 4), problem.field("u", 3, complex=True)
    problem.equation((inner(grad(u), grad(v)) + 1j * k**2 * u * v) * problem.dx)
    problem.dirichlet(u, 1 + 2j, "base")
    problem.output("tip", abs(problem.at(u, 1.0)))
    problem.output("reactive", ufl.imag(problem.reaction(u, "base")))
    problem.output("mean", ufl.real(problem.integral(u * problem.dx)))
    problem.output("energy", abs(u) ** 2 * problem.dx)

    def exact(k):
        rate, wall, (x, w) = np.sqrt(1j) * k, 1 + 2j, np.polynomial.legendre.leggauss(20)
        u = wall * np.cosh(rate * (1 - x) / 2) / np.cosh(rate)
        return {
            "tip": abs(wall / np.cosh(rate)),
            "reactive": (wall * rate * np.tanh(rate)).imag,
            "mean": (w @ u).real / 2,
            "energy": w @ abs(u) ** 2 / 2,
        }

    return problem, exact


def stressed():
    """The greatest von Mises stress moves from corner to corner with the direction of the load."""

    def stress(u, nu):
        strain = ufl.sym(grad(u))
        return strain + nu * ufl.tr(strain) * ufl.Identity(2)

    def residual(on, u, v, nu, angle):
        load = as_vector([ufl.cos(angle), ufl.sin(angle)])
        return inner(stress(u, nu), grad(v)) * on.dx() - dot(load, v) * on.ds("right")

    def mises(u, nu):
        s = stress(u, nu)
        return ufl.sqrt(s[0, 0] ** 2 - s[0, 0] * s[1, 1] + s[1, 1] ** 2 + 3 * s[0, 1] ** 2)

    problem, on = rbhpc.Problem(halves_mesh(0.2)), Plain(halves_mesh(0.2))
    inputs = problem.parameter("nu", 0.2, 1), problem.parameter("angle", -1, 1)
    u, v = problem.field("u", 2, shape=2)
    problem.equation(residual(problem, u, v, *inputs))
    problem.dirichlet(u, 0, "left")
    problem.output("mises", problem.maximum(mises(u, inputs[0])))
    problem.output("least", problem.minimum(u[0] - problem.x[0] * u[1], "b"))
    space, on.degree = firedrake.VectorFunctionSpace(on.mesh, "CG", 2), 4
    w, constants = firedrake.Function(space), [firedrake.Constant(0.0) for _ in inputs]
    solve = solver(
        residual(on, w, firedrake.TestFunction(space), *constants), w, on.held(w, 0, "left")
    )

    def greatest(expression, degree):
        nodes = firedrake.FunctionSpace(on.mesh, "DG", degree, variant="equispaced")
        values = firedrake.Function(nodes).interpolate(expression).dat.data_ro
        return max(on.mesh.comm.allgather(values.max()))

    def exact(nu, angle):
        constants[0].assign(nu), constants[1].assign(angle), solve()
        outside = firedrake.Function(firedrake.FunctionSpace(on.mesh, "DG", 0)).interpolate(
            ufl.conditional(on.x[0] < 0.5, 1e9, 0)
        )
        return {
            "mises": greatest(mises(w, constants[0]), 1),
            "least": -greatest(on.x[0] * w[1] - w[0] - outside, 2),
        }

    return problem, exact


def crossing():
    """A free rectangle, whose second and third eigenvalues cross where it is a square. The first is zero."""

    def forms(on, u, v):
        return dot(grad(u), grad(v)) * on.dx(), u * v * on.dx()

    problem, on = rbhpc.Problem(halves_mesh(0.2)), Plain(halves_mesh(0.2))
    problem.move([problem.parameter("width", 0.6, 1.6) * problem.x[0], problem.x[1]])
    for number, value in enumerate(problem.eigenvalues(*forms(problem, *problem.field("u")), 4)):
        problem.output(f"lambda_{number}", value + 1)
    v = on.field()[1]

    def dense(form):
        rows = firedrake.assemble(form).petscmat.convert("dense").getDenseArray()
        return np.vstack(on.mesh.comm.allgather(rows))

    def exact(width):
        on.move(lambda x, y: (width * x, y))
        pencil = map(dense, forms(on, firedrake.TrialFunction(v.function_space()), v))
        return {
            f"lambda_{n}": value + 1 for n, value in enumerate(scipy.linalg.eigvalsh(*pencil)[:4])
        }

    return problem, exact


# Each with the relative error of its discretisation against `exact`, and the kinds of its errors.
FORMS = {
    periodic_ring: (1e-4, "bound bound"),
    edge_elements: (1e-9, "bound bound"),
    mixed_poisson: (1e-9, "bound bound"),
    contact: (1e-9, "bound bound estimate"),
    circuit: (1e-9, "bound"),
    kirchhoff: (1e-9, "estimate estimate"),
    insulated: (1e-9, "bound"),
    skin: (1e-8, "bound bound bound bound"),
    stressed: (1e-9, "estimate estimate"),
    crossing: (1e-9, "bound bound bound bound"),
}
SETTINGS = {"training_size": 60, "validation_size": 4, "tolerance": 1e-4}


def check_answers(answers, inputs, exact, accuracy):
    """`answers` has a value, an error and a kind for each of the inputs."""
    rows = [
        exact(**dict(zip(inputs, row, strict=True))) for row in zip(*inputs.values(), strict=True)
    ]
    for name, answer in answers.items():
        values = np.array([row[name] for row in rows])
        scale = np.abs(values).max()
        is_covered = np.abs(answer.value - values) <= answer.error + accuracy * scale
        assert is_covered.mean() >= (1 if answer.error_kind == "bound" else 0.8), (
            name,
            answer,
            values,
        )
        assert np.median(answer.error) < 1e-3 * scale, (name, answer)


def check(make, folder, methods):
    """The truth, and a model by each method. `methods` tells which are in the folder, to be resumed."""
    (problem, exact), (accuracy, kinds) = make(), FORMS[make]
    truth = rbhpc.Truth(problem)
    space = truth.statement.space
    points = space.from_unit(np.random.default_rng(1).random((10, len(space))))
    first = space.named(points[0])
    assert truth.evaluate(first) == pytest.approx(exact(**first), rel=accuracy, abs=1e-13)
    for method, is_stored in methods.items():
        path = folder / f"{make.__name__}-{method}.h5"
        settings = SETTINGS | {"method": method}
        model = rbhpc.reduce(problem, path, resume=True, progress=False, **settings)
        assert not model.record["warnings"] and bool(model.record["reused_solves"]) == bool(
            is_stored
        )
        assert model.error_kinds == tuple(
            kinds.replace("bound", method.replace("auto", "bound")).split()
        )
        inputs = dict(zip(space.names, points.T, strict=True))
        check_answers(model.evaluate(inputs), inputs, exact, accuracy)
        stored = StoredModel(path, problem)
        reduced = stored.solutions(points[0])
        expected = stored.truth.solutions(points[0], reduced)
        drawn = picture(
            stored.truth.discretisation, points[0], {"": reduced[-1], "_truth": expected[-1]}
        )
        shown = {} if drawn is None else drawn.values | drawn.cell_values
        for name in (name for name in shown if f"{name}_truth" in shown):
            size = np.nanmax(np.abs(shown[f"{name}_truth"]))
            np.testing.assert_allclose(
                shown[name], shown[f"{name}_truth"], rtol=0, atol=0.03 * size
            )
