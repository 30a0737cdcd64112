"""An outline as vertices and edges that its regions share, sampled over the parameter box."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.errors import require
from ...core.expressions import Expr, call, evaluate_at
from ...core.parameters import ParameterSpace
from ..proofs.dependencies import probe_points
from .outline import Curve, Loop

Point = tuple[Expr, Expr]
Reader = Callable[[object], tuple[Expr, ...]]

# Relative to the outline's size: far above the round-off of two formulas for one point, far below a
# cell.
SAME_PLACE = 1e-10
# Inputs at which patches are shaped, besides the corners. The finished map is checked at far more.
SAMPLES = 48
# Three degrees apart on a quarter turn.
POINTS_ON_A_CURVE = 33
# Curves are halved down to a quarter turn, which must itself pass.
MAX_TURN = 0.51 * np.pi


@dataclass(frozen=True, eq=False)
class Frame:
    """A curve's fixed shape, and the affine map that places it."""

    shape: Callable[[float], Sequence[float]]
    origin: Point
    axes: tuple[Point, Point]

    def place(self, local: Sequence[float]) -> Point:
        x, y = (
            self.origin[i] + float(local[0]) * self.axes[0][i] + float(local[1]) * self.axes[1][i]
            for i in (0, 1)
        )
        return x, y

    def trace(self, start: float, end: float, count: int = POINTS_ON_A_CURVE) -> Array:
        return np.array([self.shape(t) for t in np.linspace(start, end, count)], dtype=float)


@dataclass(eq=False)
class Edge:
    """From vertex `start` to vertex `end`. Once split, its `parts` stand for it."""

    start: int
    end: int
    frame: Frame | None = None
    span: tuple[float, float] = (0.0, 1.0)
    names: set[str] = field(default_factory=set)
    parts: list[tuple["Edge", bool]] = field(default_factory=list)


# A point or a curve, with the name that was in force when the loop reached it.
Stroke = tuple[Point | tuple[Frame, float, float], str | None]
# An edge, and whether a loop runs along it from start to end.
Step = tuple[Edge, bool]


class Boundary:
    """`places[v, s]` is vertex v at the sampled input s; input 0 is the one that is meshed.

    Each region has loops with the region on their left: the outer one, then its holes.
    """

    def __init__(
        self, space: ParameterSpace, regions: Mapping[str, Sequence[Loop]], read: Reader
    ) -> None:
        self.inputs, self._read = probe_points(space, SAMPLES), read
        self.vertices: list[Point] = []
        self.places = np.zeros((0, len(self.inputs), 2))
        self._edges: list[Edge] = []
        drawn = {name: [self._items(loop) for loop in loops] for name, loops in regions.items()}
        corners = [
            point for loops in drawn.values() for loop in loops for point in self._corners(loop)
        ]
        require(corners, "The outline has no point.")
        self.size = float(
            np.ptp(np.reshape([self.sampled(p) for p in corners], (-1, 2)), axis=0).max()
        )
        self._loops = {name: [self._steps(loop) for loop in loops] for name, loops in drawn.items()}
        for edge in list(self._edges):
            self._split_at_junctions(edge) if edge.frame is None else self._split_turns(edge)
        for name, loops in self._loops.items():
            for index, loop in enumerate(loops):
                require(len(leaves(loop)) > 1, f"A loop of region '{name}' has too few points.")
                if (self._area(leaves(loop)) > 0) != (index == 0):
                    loop[:] = [(edge, not is_forward) for edge, is_forward in reversed(loop)]

    @property
    def loops(self) -> dict[str, list[list[Step]]]:
        return {name: [leaves(loop) for loop in loops] for name, loops in self._loops.items()}

    def sampled(self, point: Point) -> Array:
        return evaluate_at(point, self.inputs)

    def vertex(self, point: Point) -> int:
        """The vertex that is at this point for all inputs; a new one if there is none."""
        places = self.sampled(point)
        require(np.isfinite(places).all(), "A point of the outline is not finite for some inputs.")
        same = np.flatnonzero(
            np.abs(self.places - places).max(axis=(1, 2), initial=0) <= SAME_PLACE * self.size
        )
        if len(same):
            return int(same[0])
        self.vertices.append(point)
        self.places = np.concatenate([self.places, places[None]])
        return len(self.vertices) - 1

    def halve(self, edge: Edge) -> None:
        first, last = edge.span
        middle = (first + last) / 2
        if edge.frame is None:
            (a, b), (c, d) = self.vertices[edge.start], self.vertices[edge.end]
            vertex = self.vertex(((a + c) / 2, (b + d) / 2))
        else:
            vertex = self.vertex(edge.frame.place(edge.frame.shape(middle)))
        edge.parts = [
            (Edge(edge.start, vertex, edge.frame, (first, middle), edge.names), True),
            (Edge(vertex, edge.end, edge.frame, (middle, last), edge.names), True),
        ]

    def trace(self, edge: Edge, count: int = POINTS_ON_A_CURVE) -> Array:
        """Points along an edge, indexed by point, input and axis."""
        if edge.frame is None:
            return self.places[[edge.start, edge.end]]
        axes = np.array([self.sampled(axis) for axis in edge.frame.axes])
        return self.sampled(edge.frame.origin) + np.tensordot(
            edge.frame.trace(*edge.span, count), axes, 1
        )

    def _point(self, value: object) -> Point:
        parts = self._read(value)
        require(
            len(parts) == 2, f"A point of an outline has two coordinates, unlike {value!s:.100}."
        )
        return parts[0], parts[1]

    def _items(self, loop: Loop) -> list[Stroke]:
        items: list[Stroke] = []
        name = None
        for item in loop:
            if item is None or isinstance(item, str):
                name = item
            elif isinstance(item, Curve):
                items.append((self._curve(item), name))
            else:
                items.append((self._point(item), name))
        require(items, "A loop of the outline has no point.")
        first = items[0][0]
        return [
            *items,
            (first if len(first) == 2 else first[0].place(first[0].shape(first[1])), name),
        ]

    def _curve(self, curve: Curve) -> tuple[Frame, float, float]:
        ends = self._read([curve.start, curve.end])
        require(
            all(end.is_constant for end in ends) and ends[0] != ends[1],
            "A curve's start and end must be two different numbers. To turn it, use its rotation.",
        )
        (angle,), radii = self._read(curve.rotation), self._read(curve.radii)
        cosine, sine = call("cos", angle), call("sin", angle)
        axes = (radii[0] * cosine, radii[0] * sine), (-radii[-1] * sine, radii[-1] * cosine)
        return Frame(curve.shape, self._point(curve.centre), axes), ends[0].value, ends[1].value

    @staticmethod
    def _corners(items: list[Stroke]) -> list[Point]:
        found: list[Point] = []
        for item, _ in items:
            found += (
                [item]
                if len(item) == 2
                else [item[0].place(p) for p in item[0].trace(*item[1:], 5)]
            )
        return found

    def _steps(self, items: list[Stroke]) -> list[Step]:
        steps, here = [], None
        for item, name in items:
            points = (
                [item] if len(item) == 2 else [item[0].place(item[0].shape(t)) for t in item[1:]]
            )
            ends = [self.vertex(point) for point in points]
            if here not in (None, ends[0]):
                steps.append(self._shared(Edge(here or 0, ends[0]), name))
            if len(item) == 3:
                steps.append(self._shared(Edge(ends[0], ends[1], item[0], item[1:]), name))
            here = ends[-1]
        return steps

    def _shared(self, new: Edge, name: str | None) -> Step:
        """The edge that another loop has drawn already in the same place, or else the new one."""
        step, own = (new, True), self.trace(new, 5)
        for edge in self._edges:
            other = (
                self.trace(edge, 5) if {edge.start, edge.end} == {new.start, new.end} else own[:0]
            )
            for is_forward, points in ((True, other), (False, other[::-1])):
                if (
                    points.shape == own.shape
                    and np.abs(points - own).max() <= SAME_PLACE * self.size
                ):
                    step = edge, is_forward
        if step[0] is new:
            self._edges.append(new)
        step[0].names.update([name] if name else [])
        return step

    def _split_at_junctions(self, edge: Edge) -> None:
        """Where a vertex of another region lies on a straight edge, for all inputs."""
        start, along = self.places[edge.start], self.places[edge.end] - self.places[edge.start]
        fractions = ((self.places - start) * along).sum(axis=2) / ((along**2).sum(axis=1) + 1e-300)
        gaps = np.abs(self.places - start - fractions[..., None] * along).max(axis=(1, 2))
        is_on = (gaps <= SAME_PLACE * self.size) & (
            np.abs(fractions - 0.5).max(axis=1) < 0.5 - SAME_PLACE
        )
        if is_on.any():
            chain = [
                edge.start,
                *sorted(np.flatnonzero(is_on).tolist(), key=lambda v: fractions[v, 0]),
                edge.end,
            ]
            edge.parts = [self._shared(Edge(a, b), None) for a, b in itertools.pairwise(chain)]
            for part, _ in edge.parts:
                part.names |= edge.names

    def _split_turns(self, edge: Edge) -> None:
        assert edge.frame is not None
        chords = np.diff(edge.frame.trace(*edge.span), axis=0) @ [1, 1j]
        if (
            np.abs(np.angle(chords[1:] / chords[:-1])).sum() > MAX_TURN
            and abs(np.diff(edge.span)) > 1e-6
        ):
            self.halve(edge)
            for part, _ in edge.parts:
                self._split_turns(part)

    def _area(self, loop: list[Step]) -> float:
        x, y = np.concatenate(
            [self.trace(edge)[:: 1 if is_forward else -1, 0] for edge, is_forward in loop]
        ).T
        return float(x @ np.roll(y, -1) - y @ np.roll(x, -1))


def leaves(steps: Sequence[Step]) -> list[Step]:
    """The same path, along edges that are not split."""
    found: list[Step] = []
    for edge, is_forward in steps:
        parts = leaves(edge.parts) if edge.parts else [(edge, True)]
        found += (
            parts if is_forward else [(part, not direction) for part, direction in reversed(parts)]
        )
    return found
