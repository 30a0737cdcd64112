"""The field of coils with a rectangular section about the z axis, at any place.

A coil is a stack of thin cylinders, whose fields are complete elliptic integrals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ellipe, ellipkm1, elliprj

from ...core.arrays import Array

MU0 = 1.25663706127e-6
# From a distance to the coil's end face on, in its widths: Gauss points across it, and the power that crowds
# them towards the place. Each rule gives about five digits, the last even on that face.
RULES = ((8.0, 2, 1), (2.0, 3, 1), (0.5, 5, 1), (-1.0, 12, 3))
# Of a radius: a thinner part of a coil is round-off.
ON_THE_WALL = 1e-9
# Keeps a place on a cylinder's rim, where the field has a logarithm, finite.
TINY = 1e-30


class Stack(NamedTuple):
    """Sections between two radii. In a Bitter coil the current density falls as 1 / r."""

    radii: Sequence[float]
    edges: Sequence[float]
    turns: Sequence[float]
    is_bitter: bool = True


def field_per_ampere(stacks: Sequence[Stack], places: Array) -> Array:
    """A row of Br, Bz and the azimuthal vector potential for each row of r and z."""
    found = np.zeros((len(places), 3))
    for stack in stacks:
        (inner, outer), (r, z) = stack.radii, places.T
        steps = np.diff(np.pad(np.divide(stack.turns, np.diff(stack.edges)), 1))
        beside = np.maximum(np.maximum(inner - r, r - outer), 0)
        for edge, step in zip(stack.edges, steps, strict=True):
            if abs(step) > 1e-9 * np.abs(steps).max():
                found += step * _from_edge(stack, r, z - edge, beside)
    return found


def _from_edge(stack: Stack, r: Array, height: Array, beside: Array) -> Array:
    """Of a coil with one turn per metre that begins `height` under each place, less a part that cancels."""
    inner, outer = stack.radii
    distances, found = np.hypot(beside, height) / (outer - inner), np.zeros((len(r), 3))
    # The coordinate in which the current is even, and its inverse.
    even, radius_of = (np.log, np.exp) if stack.is_bitter else (np.positive, np.positive)
    # The field jumps across a cylinder, so a place inside parts the coil in two.
    nearest, is_open = np.clip(r, inner, outer), np.ones(len(r), dtype=bool)
    for least, count, power in RULES:
        is_own = is_open & (distances > least)
        is_open &= ~is_own
        nodes, weights = np.polynomial.legendre.leggauss(count)
        steps, weights = (
            ((1 + nodes) / 2) ** power,
            power * ((1 + nodes) / 2) ** (power - 1) * weights / 2,
        )
        for end in (inner, outer):
            rows = is_own & (np.abs(end - nearest) > ON_THE_WALL * outer)
            start = even(nearest[rows, None])
            radii = radius_of(start + (even(end) - start) * steps)
            shares = weights * np.abs(even(end) - start) / (even(outer) - even(inner))
            found[rows] += (
                (shares * _cylinder(radii, r[rows, None], height[rows, None])).sum(axis=2).T
            )
    return found


def _cylinder(radius: Array, r: Array, height: Array) -> Array:
    far = np.hypot(height, radius + r)
    rest = np.maximum((height**2 + (radius - r) ** 2) / far**2, TINY)
    gap, modulus = (radius - r) / (radius + r), 4 * radius * r / far**2
    first = ellipkm1(rest)
    # (K - E) / m, by its series where that would cancel.
    second = np.where(
        modulus < 1e-5,
        math.pi / 4 * (1 + 3 * modulus / 8),
        (first - ellipe(1 - rest)) / np.maximum(modulus, TINY),
    )
    third = elliprj(0, rest, 1, np.maximum(gap**2, TINY)) / 3
    parts = [
        radius * (first - 2 * second),
        radius * height / (radius + r) * (first + gap * (1 - gap) * third),
        radius * height * (second - gap**2 * third),
    ]
    return MU0 / math.pi * np.array(parts) / far
