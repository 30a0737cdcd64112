"""The integrals that an empirical quadrature takes whole, and its rule for the full system.

Interpolating the parts of a stress one by one spoils how they cancel, and with that the stability of the
reduced equations. A rule with positive weights keeps the integrand as it is.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.derivatives import derivative
from ...core.expressions import ONE, Expr, symbol, symbols, total
from ...core.parallel import global_sum, on_root
from ...online.reductions.nonlinear.system import Interpolation, PointData, Probe, ReducedTerm
from ...problem.integrals import UNINTEGRATED, Integral, Rule
from ...problem.split import split
from ...problem.statement import Statement
from ...truth.quadrature_points import QuadraturePoints
from ..bases.interpolation import scattered
from ..bases.orthonormal import Rows
from ..run.context import Run
from . import sparse_rules
from .sparse_rules import constraints, sparse_weights

# Among which the rule is sought: several times as many as a rule to eight digits has.
CANDIDATES = 3000
# Times some thousands of constraints: tens of megabytes.
POINTS_PER_CHUNK = 2048

Part = tuple[Rule, int | None, Expr]


def nonlinear_parts(statement: Statement) -> tuple[list[Part], list[Integral]]:
    """The whole integrand of each rule and tag that has a nonlinear term; and all other integrals."""
    grouped, pull_back = defaultdict(list), statement.pull_back
    for integral in pull_back.specialise(statement.residual) if pull_back else statement.residual:
        grouped[integral.rule, integral.tag].append(integral)
    parts, rest = [], []
    for (rule, tag), integrals in grouped.items():
        if rule != UNINTEGRATED and any(
            term.is_nonlinear for term in split(statement, integrals, True)
        ):
            parts.append((rule, tag, total(own.integrand for own in integrals)))
        else:
            rest += integrals
    return parts, rest


class SampledPart:
    """An integrand's factor on each test atom, and the values of all its atoms at all its points."""

    def __init__(self, run: Run, part: Part) -> None:
        rule, tag, integrand = part
        self._run, self.points = run, QuadraturePoints(run.discretisation, rule, [tag])
        self._fluxes = {
            item.index: derivative(integrand, item) for item in symbols(integrand, "test")
        }
        self._states = [item.index for item in symbols(integrand, "state")]
        self._data = {item.index: self.points.data(item) for item in symbols(integrand, "data")}
        self._samplers = {
            n: self.points.sampler(symbol("state", n))
            for n in sorted({*self._fluxes, *self._states})
        }
        self._values = {atom: Rows(self.points.size) for atom in self._samplers}

    def update(self, vectors: Sequence[Array]) -> None:
        """`vectors` has each field's test functions, which may only have grown."""
        layout = self._run.discretisation.whole
        for atom, rows in self._values.items():
            field = self._run.statement.atoms[atom].field
            for vector in vectors[field][len(rows) :]:
                whole = np.zeros(layout.size)
                whole[layout.slices[field]] = vector
                self.points.state.write(whole)
                rows.append(self._samplers[atom]()[None])

    def at(self, kept: Indices | slice, state_rows: Sequence[slice]) -> sparse_rules.Rule:
        """On some of this rank's points, with the truth's weights."""
        fields, weights = (
            [atom.field for atom in self._run.statement.atoms],
            self.points.weights[kept],
        )
        values = {atom: rows.array[:, kept].T for atom, rows in self._values.items()}
        probes = tuple(
            Probe(n, fields[n], values[n][:, state_rows[fields[n]]]) for n in self._states
        )
        data = tuple(PointData(index, own[kept]) for index, own in self._data.items())
        terms = [
            ReducedTerm(flux, None, fields[n], None, (weights[:, None] * values[n])[:, :, None])
            for n, flux in self._fluxes.items()
        ]
        return Interpolation(ONE, len(weights), probes, data), terms


class EmpiricalQuadrature:
    def __init__(self, run: Run, parts: Sequence[Part], tolerance: float) -> None:
        self._run, self._tolerance = run, tolerance
        self._parts = [SampledPart(run, part) for part in parts]

    def rules(
        self,
        vectors: Sequence[Array],
        state_rows: Sequence[slice],
        points: Array,
        states: Sequence[Array],
        lift_counts: Sequence[int],
    ) -> list[sparse_rules.Rule]:
        """Exact, to the tolerance, at these states and near them. The terms are tested on all `vectors`."""
        comm, near = self._run.comm, sparse_rules.nudged(states, lift_counts)
        for part in self._parts:
            part.update(vectors)
        nothing = [part.at(slice(0), state_rows) for part in self._parts]

        def blocks(index: int, kept: slice) -> list[Array]:
            rules = [
                *nothing[:index],
                self._parts[index].at(kept, state_rows),
                *nothing[index + 1 :],
            ]
            return constraints(rules, points, states, near)

        chunks = [
            (index, slice(start, start + POINTS_PER_CHUNK))
            for index, part in enumerate(self._parts)
            for start in range(0, part.points.size, POINTS_PER_CHUNK)
        ]
        totals = [np.zeros((2, *block.shape[:2])) for block in blocks(0, slice(0))]
        peaks = [np.zeros((len(totals), part.points.size)) for part in self._parts]
        for index, kept in chunks:
            for own, block, peak in zip(totals, blocks(index, kept), peaks[index], strict=True):
                own += block.sum(axis=2), np.abs(block).sum(axis=2)
                peak[kept] = np.abs(block).sum(axis=(0, 1))
        sums, sizes = zip(*(global_sum(comm, own) for own in totals), strict=True)
        scales = np.array([1 / (own.sum() + 1e-300) for own in sizes])
        shares = comm.gather(
            [
                part.at(kept, state_rows)
                for part, kept in zip(
                    self._parts, self._candidates([scales @ p for p in peaks]), strict=True
                )
            ]
        )

        def solve() -> list[sparse_rules.Rule]:
            rules = [_joined(own) for own in zip(*shares, strict=True)]
            lengths = [np.linalg.norm(own, axis=1) for own in sizes]
            kept, weights = sparse_weights(
                constraints(rules, points, states, near), sums, lengths, self._tolerance
            )
            choices = sparse_rules.choices_by_rule([rule[0].size for rule in rules], kept, weights)
            return [
                _chosen(rule, own.kept, own.inference.sum(axis=1))
                for rule, own in zip(rules, choices, strict=True)
            ]

        return on_root(comm, solve)

    def _candidates(self, importances: list[Array]) -> list[Indices]:
        """At random, each with a chance that grows with what it adds to the sums."""
        length, comm = self._run.discretisation.length, self._run.comm
        priorities = [
            own / (scattered(part.points.positions, length) + 1e-300)
            for own, part in zip(importances, self._parts, strict=True)
        ]
        best = np.concatenate(comm.allgather(np.sort(np.concatenate(priorities))[-CANDIDATES:]))
        return [np.flatnonzero(own >= np.sort(best)[-CANDIDATES:][0]) for own in priorities]


def _joined(shares: Sequence[sparse_rules.Rule]) -> sparse_rules.Rule:
    points, terms = zip(*shares, strict=True)
    probes, data = (
        tuple(
            replace(own[0], values=np.concatenate([item.values for item in own]))
            for own in zip(*listed, strict=True)
        )
        for listed in ([p.probes for p in points], [p.data for p in points])
    )
    return Interpolation(ONE, sum(own.size for own in points), probes, data), [
        replace(own[0], tensor=np.concatenate([term.tensor for term in own]))
        for own in zip(*terms, strict=True)
    ]


def _chosen(rule: sparse_rules.Rule, kept: Indices, weights: Array) -> sparse_rules.Rule:
    return rule[0].at(kept), [
        replace(t, tensor=weights[:, None, None] * t.tensor[kept]) for t in rule[1]
    ]
