"""Seeded random flows and waves, judged against plain Firedrake on the stretched mesh.

A seed fixes the kind, and its own scales, ranges and offline settings. All scales enter as parameters.
"""

import warnings
from collections import Counter
from types import SimpleNamespace

import firedrake
import numpy as np
import ufl
from ufl import as_vector, div, dot, grad, inner

import rbhpc

from .plain import Plain, integral, solver
from .random_problems import mesh

KINDS = "open", "enclosed", "drifting", "inertial", "wave", "inertial and enclosed"


def residual(kind, p, on, unknowns, tests):
    """`on` is a `Problem` or a `Plain`, and `p` has the parameters."""
    (u, *pressure), (v, *constraint) = unknowns, tests
    terms = p.nu * inner(grad(u), grad(v)) * on.dx("a") + p.other * inner(grad(u), grad(v)) * on.dx(
        "b"
    )
    if kind == "wave":
        damping = p.k * (u[0] * v[1] - u[1] * v[0]) * on.ds("right")
        return terms + p.nu * (damping - p.k**2 * dot(u, v) * on.dx())
    terms += (constraint[0] * div(u) - pressure[0] * div(v)) * on.dx()
    if kind == "drifting":
        terms += p.rho * p.speed * dot(u.dx(0), v) * on.dx()
    return terms + p.rho * dot(grad(u) * u, v) * on.dx() if "inertial" in kind else terms


def conditions(kind, p, on):
    """Pairs of a value and its surfaces."""
    y = p.per_length * on.x[1]
    profile = 4 * p.speed * y * (1 - y)
    if "enclosed" in kind:
        return [
            (as_vector([0, profile]), ["left"]),
            (as_vector([0, 0]), ["top", "bottom", "right"]),
        ]
    return [
        (as_vector([profile, profile * y]), ["left"]),
        *[(as_vector([0, 0]), ["top", "bottom"])] * (kind != "wave"),
    ]


def integrals(p, on, u, *pressure):
    found = {"flow": u[0] * on.dx("a"), "loss": p.other * inner(grad(u), grad(u)) * on.dx("b")}
    return found | ({"pressure": pressure[0] * on.ds("top")} if pressure else {})


class RandomFlow:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([3, seed])
        self.kind, (unit, length) = (
            KINDS[seed % len(KINDS)],
            [("m", 1.0), ("mm", 1e-3)][rng.integers(2)],
        )
        self.domain, (nu, speed) = (
            mesh(rng.choice([0.2, 0.3]), 2, unit),
            10 ** rng.uniform(-4, 4, 2),
        )
        is_mild = self.kind == "wave" or "inertial" in self.kind
        widths = rng.uniform(0.01, 0.06 if is_mild else 1, 3)
        scales = {"nu": (nu, widths[0]), "other": (nu, widths[1]), "speed": (speed, widths[2])}
        scales |= {
            "per_length": (1 / length, 1e-9),
            "size": (1, rng.uniform(0.01, 0.05 if is_mild else 0.3)),
        }
        scales |= (
            {"rho": (nu / speed / length * rng.uniform(0.5, 10), 0.3)}
            if is_mild or self.kind == "drifting"
            else {}
        )
        if self.kind == "wave":
            scales["k"] = rng.uniform(1, 4) / length, scales.pop("rho")[1]
        self.ranges = {
            name: own * 10 ** (np.array([-0.5, 0.5]) * width)
            for name, (own, width) in scales.items()
        }

    def problem(self):
        problem = rbhpc.Problem(self.domain)
        p = SimpleNamespace(
            **{name: problem.parameter(name, *ends) for name, ends in self.ranges.items()}
        )
        problem.move([p.size * problem.x[0], problem.x[1]])
        fields = [
            problem.field("u", 2, shape=2),
            *([problem.field("p")] if self.kind != "wave" else []),
        ]
        unknowns, tests = zip(*fields, strict=True)
        problem.equation(residual(self.kind, p, problem, unknowns, tests))
        for value, names in conditions(self.kind, p, problem):
            problem.dirichlet(unknowns[0], value, *names)
        if "enclosed" in self.kind:
            problem.zero_mean(unknowns[1])
        for name, form in integrals(p, problem, *unknowns).items():
            problem.output(name, form)
        return problem

    def plain(self):
        """A function from the parameters to the outputs."""
        on, p = (
            Plain(self.domain),
            SimpleNamespace(**{name: firedrake.Constant(1.0) for name in self.ranges}),
        )
        on.degree, space = 4, firedrake.VectorFunctionSpace(on.mesh, "CG", 2, variant="equispaced")
        is_mixed = self.kind != "wave"
        w = firedrake.Function(
            space * firedrake.FunctionSpace(on.mesh, "CG", 1) if is_mixed else space
        )
        whole = w.function_space()
        unknowns, tests = (
            ufl.split(own) if is_mixed else [own] for own in (w, firedrake.TestFunction(whole))
        )
        pairs = [(firedrake.Function(space), *pair) for pair in conditions(self.kind, p, on)]
        held = [
            firedrake.DirichletBC(
                whole.sub(0) if is_mixed else whole, own, on.groups.surface_tags(*names)
            )
            for own, _, names in pairs
        ]
        if "enclosed" in self.kind:
            held.append(firedrake.DirichletBC(whole.sub(1), 0, "on_boundary"))
            held[-1].nodes = np.array([0], dtype=np.int32)
        solve = solver(
            residual(self.kind, p, on, unknowns, tests),
            w,
            held,
            10 if "inertial" in self.kind else 3,
        )

        def outputs(values):
            for name, value in values.items():
                getattr(p, name).assign(value)
            on.move(lambda x, y: (values["size"] * x, y))
            for own, value, _ in pairs:
                own.interpolate(value)
            w.assign(0), solve()
            if "enclosed" in self.kind:
                w.dat[1].data[:] -= integral(unknowns[1] * on.dx()) / integral(1 * on.dx())
            return {name: integral(form) for name, form in integrals(p, on, *unknowns).items()}

        return outputs


def judge(seed):
    """Counts of answers, by the kind of their error and by what became of them."""
    case, counts = RandomFlow(seed), Counter()
    settings = {"training_size": 100, "max_size": 25, "seed": seed, "mesh_error": "none"}
    model = rbhpc.reduce(
        case.problem(), progress=False, tolerance=case.rng.choice([1e-1, 1e-3]), **settings
    )
    shares, plain = case.rng.random((9, len(case.ranges))), case.plain()
    shares[::3] = shares[::3].round()
    points = model.space.from_unit(shares)
    exact = [plain(model.space.named(point)) for point in points]
    for size in (
        [None] if "inertial" in case.kind else [None, (min(6, model.reduction.full_size[0]), 3)]
    ):
        with warnings.catch_warnings(action="ignore", category=rbhpc.FlaggedQueryWarning):
            result = model.evaluate(points, size=size)
        for name, answer in result.items():
            for low, high, error, row in zip(
                answer.lower, answer.upper, answer.error, exact, strict=True
            ):
                fate = (
                    "flagged"
                    if np.isinf(error)
                    else "covered"
                    if low <= row[name] <= high
                    else "missed"
                )
                counts[answer.error_kind, fate] += 1
    return counts
