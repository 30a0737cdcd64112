"""Problems that once got a wrong number beside a small error, against closed forms and plain Firedrake."""

import firedrake
import numpy as np
import pytest
import ufl
from support.marks import soaked
from support.plain import Plain, integral, share_covered, solver
from support.problems import halves_mesh, rod
from support.random_problems import judge
from ufl import dot, grad

import rbhpc


@pytest.mark.parametrize("seed", [1, soaked(2), soaked(3)])
def test_a_random_problem(seed):
    """scripts/soak judges five hundred."""
    counts = judge(seed)
    assert (
        not counts["bound", "missed"] and counts["bound", "covered"] + counts["estimate", "covered"]
    )
    assert counts["estimate", "missed"] <= 0.1 * counts["estimate", "covered"]


def layers(decades):
    """In series, so that the resistance is (1 / a + 1 / b) / 2 on any mesh."""
    problem, top = rbhpc.Problem(halves_mesh(0.06)), 10 ** (decades / 2)
    a, b = (problem.parameter(name, 1 / top, top, scale="log") for name in "ab")
    u, v = problem.field("u")
    diffusion = dot(grad(u), grad(v))
    problem.equation(
        a * diffusion * problem.dx("a") + b * diffusion * problem.dx("b") == v * problem.ds("right")
    )
    problem.dirichlet(u, 0, "left")
    problem.output("resistance", u * problem.ds("right"))
    problem.output("middle", problem.at(u, (0.5, 0.3)))
    return problem


@pytest.mark.filterwarnings("ignore::rbhpc.FlaggedQueryWarning")
@pytest.mark.parametrize("decades", [9, 15])
def test_bounds_hold_at_any_contrast(decades):
    model = rbhpc.reduce(layers(decades), training_size=300)
    a, b = model.space.from_unit(np.random.default_rng(0).random((20_000, 2))).T
    result = model.evaluate({"a": a, "b": b})
    for answer, exact in zip(result.values(), ((1 / a + 1 / b) / 2, 0.5 / a), strict=True):
        assert (
            answer.error_kind == "bound"
            and ((answer.lower <= exact) & (exact <= answer.upper)).all()
        )
        assert np.median(answer.error / exact) < 1e-7
    assert (np.isinf(result["resistance"].error) <= (result.status != 0)).all()


def test_a_small_skew_part_is_not_taken_for_symmetry():
    def species(c, v, k):
        return 1e-9 * dot(grad(c), grad(v)) + 1e-10 * c.dx(0) * v + k * c * v - 1e-9 * v

    problem, on = rbhpc.Problem(halves_mesh(0.2)), Plain(halves_mesh(0.2))
    (w, z), (c, v), (u, test) = problem.field("w"), problem.field("c"), on.field()
    k = problem.parameter("k", 1e-10, 1e-7, scale="log")
    problem.equation((2e11 * dot(grad(w), grad(z)) + species(c, v, k)) * problem.dx)
    problem.dirichlet(w, 0, "left"), problem.dirichlet(c, 0, "left")
    problem.output("total", c * problem.dx)
    model = rbhpc.reduce(problem, training_size=50)
    solver(species(u, test, 3e-10) * on.dx(), u, on.held(u, 0, "left"))()
    assert share_covered(model.evaluate({"k": 3e-10})["total"], integral(u * on.dx())) == 1
    assert model.record["outcome"] == "tolerance"


@pytest.mark.parametrize("wall", [1e-9, 0])
def test_newton_converges_in_a_field_that_is_tiny_beside_another(wall):
    """From a wall of zero, nothing tells the small field's scale to the line search."""

    def decay(c, v, unit):
        return dot(grad(c), grad(v)) + 1000 / unit * c * c * v - 100 * unit * v

    problem, on = rbhpc.Problem(halves_mesh(0.2)), Plain(halves_mesh(0.2))
    (p, q), (c, v), (u, test) = problem.field("p"), problem.field("c"), on.field()
    problem.equation((dot(grad(p), grad(q)) - 1e7 * q + decay(c, v, 1e-9)) * problem.dx)
    problem.dirichlet(p, 1e7, "left"), problem.dirichlet(c, wall, "left")
    problem.output("mean", c * problem.dx)
    solver(decay(u.assign(1), test, 1) * on.dx(), u, on.held(u, wall / 1e-9, "left"), steps=20)()
    assert rbhpc.Truth(problem).evaluate({})["mean"] / 1e-9 == pytest.approx(
        integral(u * on.dx()), rel=1e-9
    )


def test_a_field_that_is_round_off_does_not_keep_newton_from_ending():
    problem = rbhpc.Problem(halves_mesh(0.2))
    (p, q), (c, v) = problem.field("p"), problem.field("c")
    problem.equation(
        (dot(grad(p), grad(q)) + (p**3 - 1e6 / 3) * q + c * v - p.dx(0) * v) * problem.dx
    )
    problem.output("p", p * problem.dx), problem.output("c", c * problem.dx)
    problem.dirichlet(p, (1e6 / 3) ** (1 / 3), "left")
    assert rbhpc.Truth(problem).evaluate({}) == pytest.approx({"p": (1e6 / 3) ** (1 / 3), "c": 0})


def test_a_peak_is_followed_when_a_heater_is_switched_off():
    def equation(u, v, k, q, on):
        return k * dot(grad(u), grad(v)) * on.dx() + (5 * u - q) * v * on.ds("left")

    problem, on, steps = rbhpc.Problem(halves_mesh(0.12)), Plain(halves_mesh(0.12)), 20
    (u, v), (w, z), power = problem.field("u"), on.field(), firedrake.Constant(0)
    problem.time(1, steps)
    problem.mass(u * v * problem.dx)
    problem.equation(
        equation(u, v, problem.parameter("k", 0.5, 2), problem.signal("q", 0, 500), problem)
    )
    problem.output("peak", problem.maximum(u))
    model, old = rbhpc.reduce(problem, training_size=100, tolerance=1e-4), w.copy(deepcopy=True)
    step, exact = solver((w - old) * steps * z * on.dx() + equation(w, z, 0.8, power, on), w), []
    for value in (signal := 500.0 * (np.arange(steps + 1) <= 10))[1:]:
        old.assign(w), power.assign(value), step()
        exact.append(w.dat.data_ro.max())
    answer = model.simulate({"k": 0.8}, {"q": signal})["peak"]
    assert share_covered(answer, exact) >= 0.95 and answer.error.max() < 1e-3 * max(exact)


def test_a_peak_that_no_kept_node_has_is_in_the_error(monkeypatch):
    """u is the projection of a bump at x = place, whose nodal values Firedrake gives."""
    monkeypatch.setattr("rbhpc.offline.estimated.peak_nodes.MAX_PEAK_NODES", 2)
    domain = rbhpc.read_mesh(lambda: rod(40))
    problem, on, place = rbhpc.Problem(domain), Plain(domain), firedrake.Constant(0)
    (u, v), (w, z) = problem.field("u"), on.field()
    problem.equation((u + (problem.x[0] - problem.parameter("place", 0, 1)) ** 2) * v * problem.dx)
    problem.output("peak", problem.maximum(u))
    problem.output("where", problem.place_of_maximum(u)[0])
    places, exact = np.linspace(0.01, 0.99, 23), []
    project = solver((w + (on.x[0] - place) ** 2) * z * on.dx(), w)
    for value in places:
        place.assign(value), project()
        exact.append(max(w.comm.allgather(max(zip(w.dat.data_ro, on.unmoved, strict=True)))))
    result = rbhpc.reduce(problem, training_size=50, validation_size=3).evaluate({"place": places})
    for answer, values in zip(result.values(), np.transpose(exact), strict=True):
        errors = np.abs(answer.value - values)
        assert (errors <= answer.error).all() and errors.max() > 0.01
    assert (
        np.median(result["peak"].error / np.abs(result["peak"].value - np.array(exact)[:, 0])) < 2
    )


def test_a_law_that_sets_in_at_full_load_is_found_among_ten_parameters():
    def equation(u, v, loads, on):
        heat = sum(0.4 * q * (1 + ufl.cos((i + 1) * on.x[0]) / 4) for i, q in enumerate(loads))
        return (u.dx(0) * v.dx(0) + (1e3 * ufl.max_value(u - 1.7, 0) ** 2 - heat) * v) * on.dx()

    domain = rbhpc.read_mesh(lambda: rod(20))
    problem, on, load = rbhpc.Problem(domain), Plain(domain), firedrake.Constant(1)
    (u, v), (w, z) = problem.field("u"), on.field()
    problem.equation(equation(u, v, [problem.parameter(f"q{i}", 0, 1) for i in range(10)], problem))
    problem.dirichlet(u, 0, "base")
    problem.output("mean", u * problem.dx)
    model = rbhpc.reduce(problem, tolerance=1e-4, training_size=200, validation_size=5)
    solve = solver(equation(w, z, [load] * 10, on), w, on.held(w, 0, "base"), steps=20)
    for share in (1, 0.97, 0.9):
        load.assign(share), solve()
        answer = model.evaluate(np.full(10, share))["mean"]
        assert share_covered(answer, integral(w * on.dx())) == 1 and answer.error < 2e-3
    study = rbhpc.verify(model, problem, samples=2)
    assert (
        study["inputs"]["random"] == 2 and study["inputs"]["corners"] == 8 and study["flagged"] == 0
    )


def stirred(law, low, high, initial):
    """u is constant, and solves law(u, load) = 0."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(2)))
    load = problem.parameter("load", low, high)
    u, v = problem.field("u", initial=initial(load))
    problem.equation((100 * u.dx(0) * v.dx(0) + law(u, load) * v) * problem.dx)
    problem.output("u", u * problem.dx)
    return problem


def test_the_truth_stays_on_the_branch_where_a_cold_start_would_leave_it():
    """u = load and u = -1 both solve it, and from u = 1 Newton finds the second once the load is over 3."""
    problem = stirred(lambda u, load: (u - load) * (u + 1), 0, 4.5, lambda _: 1)
    assert rbhpc.Truth(problem).evaluate({"load": 4.4})["u"] == pytest.approx(4.4)
    model = rbhpc.reduce(problem, training_size=30, validation_size=3)
    assert (
        model.values({"load": [0.1, 4.4]})["u"] == pytest.approx([0.1, 4.4])
        and not model.record["warnings"]
    )


@pytest.mark.parametrize(
    ("law", "event", "where"),
    [
        (
            lambda u, load: u**3 - 3 * u - load,
            "(ends|jumps|has a singular Jacobian)",
            r"(1\.99|2\.00)",
        ),
        (lambda u, load: u**3 + (2 - load) * u, "has a singular Jacobian", r"(2\.00|2\.)"),
    ],
    ids=["fold", "pitchfork"],
)
def test_a_branch_that_ends_or_forks_is_told_by_the_run_and_the_model(law, event, where, tmp_path):
    problem, path = (
        stirred(law, -4, 4, lambda load: ufl.conditional(load > 2, 3, -2)),
        tmp_path / "m.h5",
    )
    problem.output("shifted", problem.parameter("load"))
    message = f"several solutions: the branch .* {event} near load={where}"
    with pytest.warns(rbhpc.FlaggedQueryWarning, match=message):
        rbhpc.Truth(problem).evaluate({"load": 3.3})
    for resume in (False, True):
        model = rbhpc.reduce(
            problem, path, resume=resume, training_size=30, validation_size=3, max_size=6
        )
        assert "branch" in model.record["warnings"][0]
    with pytest.warns(rbhpc.FlaggedQueryWarning, match="several solutions"):
        rbhpc.load(path)


def test_a_solve_that_fails_beyond_a_fold_names_it():
    problem = stirred(lambda u, load: u**3 - 3 * u - load, -4, 4, lambda _: -2)
    with pytest.raises(rbhpc.NumericalError, match=r"branch .* ends near load=2\.00"):
        rbhpc.Truth(problem).evaluate({"load": 3.3})


@pytest.mark.parametrize("scheme", ["euler", "crank-nicolson"])
def test_an_insulated_body_gets_bounds_in_time(scheme):
    """All the heat that comes in stays."""
    for size in (0.15, 0.2, 0.3):
        problem = rbhpc.Problem(halves_mesh(size))
        k, (u, v) = problem.parameter("k", 1, 10), problem.field("u")
        problem.time(1, 10, scheme)
        problem.mass(u * v * problem.dx)
        diffusion = dot(grad(u), grad(v))
        problem.equation(
            diffusion * problem.dx("a") + k * diffusion * problem.dx("b") == v * problem.ds("left")
        )
        problem.output("heat", u * problem.dx)
        model = rbhpc.reduce(problem, training_size=30)
        for own in (model.truncated(1), model.truncated(3), model):
            answer = own.simulate({"k": 2})["heat"]
            assert (
                answer.error_kind == "bound" and share_covered(answer, model.time_grid.times) == 1
            )
        assert answer.error.max() < 1e-5


@pytest.mark.parametrize("method", ["certified", "estimate"])
def test_crank_nicolson_is_the_textbook_scheme_where_the_wall_moves(method):
    problem, on, steps = rbhpc.Problem(halves_mesh(0.3)), Plain(halves_mesh(0.3)), 10
    t, (u, v), (w, z) = problem.time(1, steps, "crank-nicolson"), problem.field("u"), on.field()
    problem.mass(u * v * problem.dx)
    problem.equation((dot(grad(u), grad(v)) + 5 * u * v) * problem.dx)
    problem.dirichlet(u, ufl.sin(7 * t), "left")
    problem.output("mean", u * problem.dx)
    old, wall, exact = w.copy(deepcopy=True), firedrake.Constant(0), []
    mean = (w + old) / 2
    step = solver(
        ((w - old) * steps * z + dot(grad(mean), grad(z)) + 5 * mean * z) * on.dx(),
        w,
        on.held(w, wall, "left"),
    )
    for count in range(1, steps + 1):
        old.assign(w), wall.assign(np.sin(7 * count / steps)), step()
        exact.append(integral(w * on.dx()))
    assert rbhpc.Truth(problem).simulate({})["mean"] == pytest.approx(exact, abs=1e-12)
    # With the time as its only parameter, too, a model states a small error.
    answer = rbhpc.reduce(problem, method=method, training_size=20).simulate({})["mean"]
    assert share_covered(answer, exact) == 1 and answer.error.max() < 1e-5
