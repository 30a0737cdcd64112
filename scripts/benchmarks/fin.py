"""The thermal fin in rbhpc and in pyMOR, on the same matrices, training set and basis size."""

from typing import Any

import numpy as np
from pymor import basic
from pymor.parameters.functionals import ConstantParameterFunctional, MinThetaParameterFunctional
from scipy import sparse

import rbhpc
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case
from rbhpc.core import sampling
from rbhpc.core.arrays import Array
from rbhpc.offline.certified.affine import AffineProblem
from rbhpc.offline.run.context import Run
from rbhpc.offline.settings import OfflineSettings
from rbhpc.online.machine.program import OPCODES, Program

from .measure import Figures, Work, batch, best_microseconds, singly, timed

SIZE = 40
SETTINGS: dict[str, Any] = {
    "max_size": SIZE,
    "training_size": 1000,
    "anchors": 1,
    "mesh_error": "none",
}


def beside_pymor() -> Figures:
    basic.set_log_levels({"pymor": "ERROR"})
    problem = build_problem(load_case("fin", ["mesh.settings.cells=11"]))
    # The first run fills the compile cache.
    rbhpc.reduce(problem, progress=False, max_size=2, mesh_error="none")
    model, ours = timed(lambda: rbhpc.reduce(problem, progress=False, **SETTINGS))
    assert model.reduction.full_size[0] == SIZE
    run = Run(rbhpc.Truth(problem), OfflineSettings(**SETTINGS), None)
    full = _pymor_model(AffineProblem(run), model.space.names)
    reduced, theirs = timed(lambda: _pymor_reduce(full, run.training, model.space.centre))
    work = f"`fin` offline, {model.record['unknowns']:,} unknowns, N = {SIZE}"
    yield work, f"{ours:.1f} s; pyMOR {theirs:.1f} s; {theirs / ours:.1f} times"

    points = sampling.random(model.space, 200, seed=1)
    inputs = [full.parameters.parse({"mu": point}) for point in points]

    def answers() -> list[Any]:
        return [reduced.compute(output=True, output_error_estimate=True, mu=mu) for mu in inputs]

    order = 2000
    left, right = np.random.default_rng(0).random((2, order, order))
    rival, in_batch, alone, product = best_microseconds(
        Work(answers, len(inputs)), batch(model), singly(model), Work(lambda: left @ right, 1)
    )
    for how, own in (("batch", in_batch), ("singly", alone)):
        yield (
            f"`fin`, output and bound, {how}",
            f"{own:.2f} µs; pyMOR {rival:.0f} µs; {rival / own:.0f} times",
        )
    rate, dgemm = _flops(model.compiled.program) / in_batch / 1e3, 2 * order**3 / product / 1e3
    yield (
        "the batch's arithmetic rate",
        f"{rate:.0f} GFLOP/s; DGEMM {dgemm:.0f} GFLOP/s; {rate / dgemm:.0%}",
    )

    exact = np.array([full.output(mu).item() for mu in inputs[:50]])
    answer, others = model.evaluate(points[:50])["T_root"], answers()[:50]
    theirs_found = ([a[key].item() for a in others] for key in ("output", "output_error_estimate"))
    accuracies = _accuracy(exact, answer.value, answer.error), _accuracy(exact, *theirs_found)
    yield "worst output error, median effectivity", "{}; pyMOR {}".format(*accuracies)


def _accuracy(exact: Array, values: Any, bounds: Any) -> str:
    errors = np.abs(exact - values)
    return f"{errors.max():.0e}, {np.median(bounds / errors):,.0f}"


def _pymor_model(problem: AffineProblem, names: tuple[str, ...]) -> Any:
    def coefficient(theta: Any) -> Any:
        if theta.is_constant:
            return ConstantParameterFunctional(theta.value)
        return basic.ProjectionParameterFunctional("mu", len(names), theta.index)

    matrices = [basic.NumpyMatrixOperator(sparse.csc_matrix(t.rows)) for t in problem.operator]
    operator = basic.LincombOperator(matrices, [coefficient(theta) for theta in problem.thetas])
    (load,) = problem.load.parts
    return basic.StationaryModel(
        operator, basic.NumpyMatrixOperator(load[:, None]), basic.NumpyMatrixOperator(load[None])
    )


def _pymor_reduce(full: Any, training: Array, centre: Array) -> Any:
    """The energy norm at the centre and the min-theta bound, as rbhpc has them here."""
    anchor = full.parameters.parse({"mu": centre})
    reductor = basic.CoerciveRBReductor(
        full,
        product=full.operator.assemble(anchor),
        coercivity_estimator=MinThetaParameterFunctional(full.operator.coefficients, anchor),
        check_orthonormality=False,
    )
    inputs = [full.parameters.parse({"mu": point}) for point in training]
    return basic.rb_greedy(full, reductor, inputs, max_extensions=SIZE)["rom"]


def _flops(program: Program) -> float:
    """Those of the products and the solves, for a program without loops."""
    count = 0.0
    for opcode, mode, rows, columns, inner in program.code[:, :5].tolist():
        if OPCODES[opcode].startswith("contract"):
            count += 2 * rows * columns * inner
        elif OPCODES[opcode] == "solve":
            count += (1 if mode else 2) * rows**3 / 3 + 2 * rows**2 * (columns - rows)
    return count
