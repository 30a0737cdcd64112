"""Seeded random problems, each judged against plain Firedrake on the moved mesh.

A seed fixes a form, one of STRUCTURES so that compiled kernels are shared, and its own scales, ranges,
mesh and offline settings. All scales enter as parameters.
"""

import warnings
from collections import Counter
from functools import cache
from types import SimpleNamespace

import firedrake
import numpy as np
import ufl
from ufl import dot, grad

import rbhpc

from .plain import Plain, integral, solver
from .problems import halves

STRUCTURES = 40
STEPS = 8
KINDS = (
    "steady",
    "in time",
    "nonlinear",
    "steady",
    "nonlinear in time",
    "steady",
    "in time",
    "steady",
)
MAPS = {
    None: None,
    "stretch": lambda p, x, y, *z: (p.size * x, y, *z),
    "dilation": lambda p, *x: tuple(p.size * own for own in x),
    "shear": lambda p, x, y, *z: (x, p.size * y + p.lean * x, *z),
}


@cache
def mesh(size, dimension, unit):
    return rbhpc.read_mesh(lambda: halves(size, dimension), unit)


def structure(number):
    rng = np.random.default_rng([1, number])

    def pick(*options):
        return options[rng.integers(len(options))]

    kind = KINDS[number % len(KINDS)]
    in_time = "time" in kind
    wall = pick("number", "profile", None)
    return SimpleNamespace(
        is_nonlinear="nonlinear" in kind,
        scheme=pick("euler", "crank-nicolson") if in_time else None,
        dimension=pick(2, 2, 2, 3),
        degree=pick(1, 1, 2),
        map=list(MAPS)[number % 7 % len(MAPS)],
        wall=wall,
        is_cooled=pick(True, False) if wall or in_time else True,
        extra=pick(None, "drift", "sink", "graded", "cell size", "anisotropy"),
        outputs=(
            "work",
            pick("mean", "point", "flux" if wall else "edge"),
            pick("ratio", "edge", "peak", None),
            "misfit" if kind == "steady" and number % 2 else None,
        ),
    )


def ranges(form, rng, length):
    """Each parameter's, consistent with the others' over twenty decades."""
    k, u = 10 ** rng.uniform(-9, 11), 10 ** rng.uniform(-9, 7)
    decades = rng.uniform(
        0.1, 1 if form.is_nonlinear or "peak" in form.outputs or form.extra == "cell size" else 6
    )

    def around(scale, width):
        return scale * 10 ** (-width / 2), scale * 10 ** (width / 2), "log"

    least = k * 10 ** (-decades / 2)
    found = {"ka": around(k, decades / 2), "kb": around(k, decades)}
    found["q"] = rng.choice([-1, 0, 0.5]) * least * u / length**2, least * u / length**2, "linear"
    scales = {
        "h": form.is_cooled and k / length * 10 ** rng.uniform(-1, 2),
        "g": form.wall and u * rng.choice([1, 1 if form.is_nonlinear else 300]),
        "c": form.scheme and k / length**2 * 10 ** rng.uniform(-1, 1),
        "b": form.is_nonlinear and least / (length * u) ** 2,
        "per_length": 1 / length,
        "e": form.extra
        and least * length ** {"drift": -1, "sink": -2, "cell size": -1}.get(form.extra, 0) / 4,
    }
    found |= {
        name: around(scale, rng.uniform(0.01, 0.6)) for name, scale in scales.items() if scale
    }
    if form.map:
        found["size"] = rng.uniform(0.5, 0.9), rng.uniform(1.1, 2), "linear"
    if form.map == "shear":
        found["lean"] = -0.3, rng.uniform(0, 0.5), "linear"
    return found


def residual(form, p, on, u, v):
    """`on` is a `Problem` or a `Plain`, and `p` has the parameters."""
    dx, diffusion = on.dx(), dot(grad(u), grad(v))
    terms = p.ka * diffusion * on.dx("a") + p.kb * diffusion * on.dx("b") - work(p, on, v)
    if form.is_cooled:
        terms += p.h * u * v * on.ds("right", "top")
    if form.is_nonlinear:
        terms += p.b * u**3 * v * dx
    if form.extra:
        integrand = {
            "drift": u.dx(0) * v,
            "sink": u * v,
            "graded": (p.per_length * on.x[0]) ** 2 * diffusion,
            "cell size": ufl.CellDiameter(on.mesh) * diffusion,
            "anisotropy": u.dx(0) * v.dx(1) + u.dx(1) * v.dx(0),
        }[form.extra]
        terms += p.e * integrand * dx
    return terms


def work(p, on, v):
    return p.q * (1 + p.per_length * on.x[1]) * v * on.dx("b")


def wall_value(form, p, on):
    return p.g * (1 + p.per_length * on.x[1]) if form.wall == "profile" else p.g


def output(name, p, on, u, quantity):
    """`quantity` has the ways to integrate, and to take a point value, a reaction and a maximum."""
    if name in ("point", "flux", "peak"):
        return getattr(quantity, name)()
    if name == "ratio":
        mean, edge = (output(part, p, on, u, quantity) for part in ("mean", "edge"))
        return ufl.sqrt(mean**2 + (edge / p.per_length) ** 2)
    forms = {"work": work(p, on, u), "mean": u * on.dx("a"), "edge": u * on.ds("bottom")}
    forms["misfit"] = (
        p.kb * dot(grad(u), grad(u)) - p.ka * (p.per_length * u) ** 2 + p.q * u
    ) * on.dx("b")
    return quantity.integral(forms[name])


class RandomProblem:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([2, seed])
        self.form = form = structure(seed % STRUCTURES)
        unit, length = [("m", 1.0), ("mm", 1e-3), ("um", 1e-6)][rng.integers(3)]
        size = 0.5 if form.dimension == 3 else rng.choice([0.12, 0.2, 0.3])
        self.domain, self.ranges = mesh(size, form.dimension, unit), ranges(form, rng, length)
        self.place = length * rng.uniform(0.1, 0.9, form.dimension)
        self.signals = [name for name in ("q", "g") if form.scheme and name in self.ranges]
        self.outputs = list(dict.fromkeys(filter(None, form.outputs)))

    def problem(self):
        form, problem = self.form, rbhpc.Problem(self.domain)
        p = SimpleNamespace()
        for name, (low, high, scale) in self.ranges.items():
            declare = problem.signal if name in self.signals else problem.parameter
            setattr(p, name, declare(name, low, high, scale=scale))
        if form.map:
            problem.move(list(MAPS[form.map](p, *problem.x)))
        u, v = problem.field("u", form.degree)
        problem.equation(residual(form, p, problem, u, v))
        if form.wall:
            problem.dirichlet(u, wall_value(form, p, problem), "left")
        if form.scheme:
            problem.time(1, STEPS, form.scheme)
            problem.mass(p.c * u * v * problem.dx)
        quantity = SimpleNamespace(
            integral=problem.integral,
            point=lambda: problem.at(u, self.place),
            flux=lambda: problem.reaction(u, "left"),
            peak=lambda: problem.maximum(u),
        )
        for name in self.outputs:
            problem.output(name, output(name, p, problem, u, quantity))
        return problem

    def queries(self, count):
        """Pairs of values and signals. A third are corners, and signals are constant or jump at random."""
        for number in range(count):
            values = {}
            for name, (low, high, scale) in self.ranges.items():
                shares = self.rng.random(STEPS + 1 if name in self.signals else ())
                if name in self.signals and number % 2 == 0:
                    shares = np.where(
                        np.arange(STEPS + 1) > self.rng.integers(STEPS + 2), *shares[:2]
                    )
                shares = np.round(shares) if number % 3 == 0 else shares
                value = (
                    low * (high / low) ** shares if scale == "log" else low + (high - low) * shares
                )
                values[name] = np.clip(value, low, high)
            yield (
                {n: float(x) for n, x in values.items() if n not in self.signals},
                {n: values[n] for n in self.signals},
            )


class Judge:
    def __init__(self, case):
        self._case, form, on = case, case.form, Plain(case.domain)
        self._on, (u, v) = on, on.field(form.degree)
        self._u, self._old = u, u.copy(deepcopy=True)
        self._now, self._middle = (
            SimpleNamespace(**{name: firedrake.Constant(1.0) for name in case.ranges})
            for _ in range(2)
        )
        self._wall = [on.held(u, wall_value(form, self._now, on), "left")] if form.wall else []
        self._residual = equation = residual(form, self._now, on, u, v)
        if form.scheme:
            if form.scheme == "crank-nicolson":
                equation = residual(form, self._middle, on, (u + self._old) / 2, v)
            equation += self._now.c * (u - self._old) * STEPS * v * on.dx()
        self._solve = solver(equation, u, self._wall, 25 if form.is_nonlinear else 3)
        unmoved = firedrake.FunctionSpace(case.domain.mesh, "CG", form.degree, variant="equispaced")
        self._on_unmoved = firedrake.Function(unmoved, val=u.dat)
        self._point = firedrake.PointEvaluator(case.domain.mesh, [case.place], tolerance=1e-10)

    def outputs(self, values, signals):
        """A row per output, and in time a column per step."""
        if self._case.form.map:
            self._on.move(lambda *x: MAPS[self._case.form.map](SimpleNamespace(**values), *x))
        self._u.assign(0)
        rows = []
        for step in range(STEPS + 1) if self._case.form.scheme else [1]:
            for name, value in (values | {n: own[step] for n, own in signals.items()}).items():
                getattr(self._now, name).assign(value)
                mean = (
                    signals[name][max(step - 1, 0) : step + 1].mean() if name in signals else value
                )
                getattr(self._middle, name).assign(mean)
            if step:
                self._old.assign(self._u)
                self._solve()
                rows.append([self._output(name) for name in self._case.outputs])
            elif self._wall:
                self._wall[0].apply(self._u)
        return np.transpose(rows)

    def _output(self, name):
        quantity = SimpleNamespace(
            integral=integral,
            point=lambda: self._point.evaluate(self._on_unmoved)[0],
            flux=lambda: firedrake.assemble(self._residual).dat.data_ro[self._wall[0].nodes].sum(),
            peak=lambda: self._u.dat.data_ro.max(),
        )
        numbers = SimpleNamespace(**{n: float(x) for n, x in vars(self._now).items()})
        return float(
            output(name, numbers if name == "ratio" else self._now, self._on, self._u, quantity)
        )


def judge(seed):
    """Counts of answers, by the kind of their error and by what became of them."""
    case, counts = RandomProblem(seed), Counter()
    # A tolerance of zero takes a model with bounds down to round-off.
    is_bounded = (
        not case.form.is_nonlinear and "peak" not in case.outputs and case.form.extra != "cell size"
    )
    tolerance = case.rng.choice([1e-2, 1e-5, 0.0] if is_bounded else [1e-2, 1e-4])
    settings = {
        "training_size": 150,
        "max_size": 30,
        "max_eim_size": 20,
        "max_scm_size": 20,
        "seed": seed,
        "mesh_error": "none",
    }
    anchors = int(case.rng.integers(1, 3))
    model = rbhpc.reduce(
        case.problem(), progress=False, tolerance=tolerance, anchors=anchors, **settings
    )
    models, plain = [model], Judge(case)
    if "bound" in model.error_kinds and model.reduction.full_size[0] > 6:
        models.append(model.truncated((5, 2)))
    for values, signals in case.queries(4 if case.form.scheme else 12):
        exact = plain.outputs(values, signals)
        for own in models:
            with warnings.catch_warnings(action="ignore", category=rbhpc.FlaggedQueryWarning):
                batch = {name: [value] for name, value in values.items()}
                result = own.simulate(batch, signals) if case.form.scheme else own.evaluate(batch)
            for answer, row in zip(result.values(), exact, strict=True):
                if own is model or answer.error_kind == "bound":
                    is_flagged = ~np.isfinite(answer.error.ravel())
                    is_inside = (answer.lower.ravel() <= row) & (row <= answer.upper.ravel())
                    counts[answer.error_kind, "flagged"] += int(is_flagged.sum())
                    counts[answer.error_kind, "covered"] += int((is_inside & ~is_flagged).sum())
                    counts[answer.error_kind, "missed"] += int((~is_inside & ~is_flagged).sum())
    return counts
