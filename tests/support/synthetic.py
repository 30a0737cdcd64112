"""Reduced models made by hand, which need no finite elements."""

import numpy as np

from rbhpc.core.expressions import ONE, call, symbol
from rbhpc.core.parameters import Parameter, ParameterSpace
from rbhpc.online.model import Model
from rbhpc.online.reductions.interface import Output
from rbhpc.online.reductions.nonlinear.estimated import Calibration, EstimatedReduction
from rbhpc.online.reductions.nonlinear.system import (
    FieldBasis,
    Functional,
    Interpolation,
    Maximum,
    PointData,
    Probe,
    ReducedSystem,
    ReducedTerm,
)
from rbhpc.online.reductions.predictor import Predictor

A, B = symbol("parameter", 0), symbol("parameter", 1)
SPACE = ParameterSpace((Parameter("a", -1.0, 4.0, "m"), Parameter("b", 0.5, 2.0, scale="log")))


def square_root_model():
    """root = b √a, from c² = a. For a < 0 there is no solution."""
    one = np.ones((1, 1, 1))
    system = ReducedSystem(
        (FieldBasis("u", (), 1),),
        (Interpolation(symbol("state", 0) ** 2, 1, (Probe(0, 0, one[0]),), ()),),
        (ReducedTerm(ONE, 0, 0, None, one), ReducedTerm(-A, None, 0, None, one)),
        (Functional((ReducedTerm(B, None, None, 0, one),)),),
    )
    calibration = Calibration(1.25, 1e-9, 1.0, 1.0, 1.0)
    reduction = EstimatedReduction(system, Predictor(0, one[0]), 1e-8, system, (calibration,))
    return Model(SPACE, (Output("root", symbol("quantity", 0), "m"),), reduction)


def random_system(seed):
    """Two coupled fields, with every kind of term, and mildly nonlinear."""
    rng = np.random.default_rng(seed)
    fields = (
        FieldBasis("u", (A, A * B), int(rng.integers(1, 20))),
        FieldBasis("w", (), int(rng.integers(1, 20))),
    )
    u, w, slope, x = symbol("state", 0), symbol("state", 1), symbol("state", 2), symbol("data", 0)

    def small(*shape):
        return rng.normal(size=shape) / (3 * np.sqrt(np.prod(shape)))

    def interpolation(expression):
        size = int(rng.integers(1, 12))
        probes = [
            Probe(s, f, 3 * small(size, fields[f].state_size)) for s, f in enumerate((0, 1, 0))
        ]
        return Interpolation(expression, size, tuple(probes), (PointData(0, rng.random(size)),))

    items = (
        interpolation(call("tanh", u * B + x) * w),
        interpolation(slope**2 / (2 + call("sin", w) + u * u / 9)),
    )

    def term(theta, item, test, trial):
        shape = [1 if item is None else items[item].size, 1 if test is None else fields[test].size]
        return ReducedTerm(
            theta,
            item,
            test,
            trial,
            small(*shape, 1 if trial is None else fields[trial].state_size),
        )

    # A permuted diagonal, so that the solve has to pivot.
    diagonals = [
        np.eye(f.size, f.state_size, len(f.lift_weights))[rng.permutation(f.size)] for f in fields
    ]
    residual = [
        ReducedTerm(2 + B, None, i, i, diagonal[None]) for i, diagonal in enumerate(diagonals)
    ]
    residual += [term(A, None, 0, None), term(ONE, None, 1, None), term(B, None, 1, 0)]
    residual += [term(B, 0, 0, 0), term(ONE, 0, 1, 0), term(A, 1, 1, None), term(ONE, 1, 0, 1)]
    functional = Functional((term(B, 1, None, None), term(ONE, 0, None, 1), term(A, None, None, 0)))
    return ReducedSystem(
        fields, items, tuple(residual), (functional, Maximum(0, small(7, fields[0].state_size)))
    )


def random_model(seed):
    system = random_system(seed)
    first, second = symbol("quantity", 0), symbol("quantity", 1)
    outputs = (Output("mixed", first * B + second**2), Output("peak", second))
    calibrations = (Calibration(1.25, 1e-6, 0.1, 1.0, 1.0),) * 2
    predictor = Predictor(0, np.zeros((1, system.size)))
    return Model(SPACE, outputs, EstimatedReduction(system, predictor, 1e-8, system, calibrations))


def formula_model(parameters, **outputs):
    """A model whose outputs are the given functions of its parameters, with an error of 1e-3."""
    space = ParameterSpace(tuple(Parameter(name, *limits) for name, limits in parameters.items()))
    one = np.ones((1, 1, 1))
    system = ReducedSystem((FieldBasis("u", (), 1),), (), (ReducedTerm(ONE, None, 0, 0, one),), ())
    calibrations = (Calibration(1.0, 1e-3, 1.0, 1.0, 1.0),) * len(outputs)
    inputs = [symbol("parameter", index) for index in range(len(space))]
    named = tuple(Output(name, function(*inputs)) for name, function in outputs.items())
    return Model(
        space,
        named,
        EstimatedReduction(system, Predictor(0, 0 * one[0]), 1e-8, system, calibrations),
    )


def ishigami_model():
    def ishigami(a, b, c):
        return call("sin", a) + 7 * call("sin", b) ** 2 + 0.1 * c**4 * call("sin", a)

    return formula_model(
        dict.fromkeys("abc", (-np.pi, np.pi)), y=ishigami, line=lambda a, b, c: 2 * a + b
    )
