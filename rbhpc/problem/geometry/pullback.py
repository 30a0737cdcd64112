"""Carry integrands from the real domain back to the mesh.

Where all maps are affine, an integrand is pulled back once, with "map" symbols for c and F. The
truth gives those a value per cell, so that one compiled kernel serves any number of sub-domains;
`specialise` puts in each sub-domain's own functions for the split.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from ufl import classes

from ...core.derivatives import derivative
from ...core.errors import InputError, require
from ...core.expressions import ONE, Expr, bind, call, constant, substitute, symbol, symbols, total
from ...core.parameters import ParameterSpace
from ..domain import Domain
from ..fields import Field
from ..integrals import UNINTEGRATED, Atom, Integral
from . import cell_sizes
from .maps import Geometry, RegionMap, Tensor, cofactors, coordinates, determinant, simplified

# A facet is flat if its unit normals differ by less than this.
SAME_NORMAL = 1e-10


class Symbols(Protocol):
    """The tables of a problem's symbols."""

    atoms: dict[Atom, int]
    fields: list[Field]

    def atom(self, kind: str, atom: Atom) -> Expr: ...

    def geometric(self, kind: type) -> Any: ...

    def cell_tag(self) -> Expr: ...

    def source(self, item: Expr) -> Any: ...

    def unfolded(self, tree: Expr) -> Expr: ...


class PullBack:
    def __init__(
        self, geometry: Geometry, domain: Domain, space: ParameterSpace, tables: Symbols
    ) -> None:
        self.geometry, self._domain, self._space, self._tables = geometry, domain, space, tables
        size = domain.dimension
        self._axes, self._normal = coordinates(size), list(tables.geometric(classes.FacetNormal))
        self._tag = tables.cell_tag()
        # Each length of a moved cell in "map" symbols, and that of the unmoved cell.
        self._lengths: dict[Expr, Expr] = {}
        entries = [[symbol("map", size * (1 + i) + j) for j in range(size)] for i in range(size)]
        position = (
            symbol("map", i) + total(map(Expr.__mul__, row, self._axes))
            for i, row in enumerate(entries)
        )
        self._generic = RegionMap(tuple(position), tuple(map(tuple, entries)))

    def on(self, domain: Domain) -> "PullBack":
        """The same, for the mesh with other cells: curved or straight."""
        other = copy.copy(self)
        other._domain = domain
        return other

    def integrals(self, integrals: Iterable[Integral]) -> tuple[Integral, ...]:
        pulled = []
        for integrand, rule, tag in integrals:
            require(
                rule.kind != "interior_facet",
                "Integrals over dS are not available on a moving domain.",
            )
            if rule == UNINTEGRATED:
                pulled.append(Integral(integrand, rule, tag))
                continue
            integrand = self._tables.unfolded(integrand)
            if self.geometry.is_affine:
                pulled.append(
                    Integral(self._integrand(integrand, rule.kind, self._generic), rule, tag)
                )
                continue
            for item, where, mask in self._pieces(rule.kind, tag):
                pulled.append(
                    Integral(mask * self._integrand(integrand, rule.kind, item), rule, where)
                )
        return tuple(pulled)

    def specialise(self, integrals: Iterable[Integral]) -> Iterator[Integral]:
        """The same integrals, without "map" symbols."""
        for integrand, rule, tag in integrals:
            if "map" not in integrand.kinds:
                yield Integral(integrand, rule, tag)
                continue
            for item, where, mask in self._pieces(rule.kind, tag):
                known = bind("map", item.numbers) | self._scaled_lengths(item)
                if rule.kind == "cell":
                    yield Integral(substitute(integrand, known), rule, where)
                    continue
                for face, more in self._faces(item, tag):
                    yield Integral(mask * face * substitute(integrand, known | more), rule, where)

    def given(self, function: Expr) -> Expr:
        """A function of the real position, as one of the mesh's nodes."""
        function = self._tables.unfolded(function)
        sources = map(self._tables.source, symbols(function, "data"))
        if all(isinstance(source, classes.Coefficient) for source in sources):
            return function
        return total(
            call("select", self._is_in(tags), self.at_place(function, item), 0)
            for item, tags in self.geometry.tags_by_map.items()
        )

    def given_vector(self, vector: Sequence[Expr], conformity: str) -> tuple[Expr, ...]:
        """The same for a value of an H(curl) or H(div) field, by the inverse of its Piola map."""
        found = [constant(0)] * len(vector)
        for item, tags in self.geometry.tags_by_map.items():
            real = [self.at_place(self._tables.unfolded(part), item) for part in vector]
            matrix = item.gradient if conformity == "curl" else cofactors(item.gradient)
            for axis, column in enumerate(zip(*matrix, strict=True)):
                part = total(map(Expr.__mul__, column, real))
                found[axis] += call("select", self._is_in(tags), part, 0)
        return tuple(found)

    def at_place(self, function: Expr, item: RegionMap) -> Expr:
        """A function of the real position and of real derivatives, within one sub-domain."""
        return substitute(function, self._replacements(function, item))

    def stretches(self, tags: Sequence[int]) -> bool:
        """Whether the area of a facet with one of these tags may differ from that in the mesh."""
        if not self.geometry.is_affine:
            still = RegionMap.identity(len(self._axes)).gradient
            beside = (item for tag in tags for item, _, _ in self._pieces("exterior_facet", tag))
            return any(item.gradient != still for item in beside)
        area = self._area(self._generic.gradient)
        for tag in tags:
            for item, _, _ in self._pieces("exterior_facet", tag):
                for _, known in self._faces(item, tag):
                    ratio = substitute(area, bind("map", item.numbers) | known)
                    if "data" in ratio.kinds or simplified(self._space, [ratio], 1.0) != [ONE]:
                        return True
        return False

    def _integrand(self, integrand: Expr, kind: str, item: RegionMap) -> Expr:
        known = self._replacements(integrand, item)
        if kind == "cell":
            return substitute(integrand, known) * determinant(item.gradient)
        area, vector = self._area(item.gradient), self._area_vector(item.gradient)
        known |= {own: part / area for own, part in zip(self._normal, vector, strict=True)}
        return substitute(integrand, known) * area

    def _replacements(self, function: Expr, item: RegionMap) -> dict[Expr, Expr]:
        known = dict(zip(self._axes, item.position, strict=True))
        for given in symbols(function, "data"):
            source = self._tables.source(given)
            known |= self._moved_data(source, item)
            if self._domain.weighted_points(source):
                # A value at a point does not grow with the cell around it.
                known[given] = given / determinant(item.gradient)
        factors, volume = cofactors(item.gradient), determinant(item.gradient)
        for original in symbols(function, "state") + symbols(function, "test"):
            atom = list(self._tables.atoms)[original.index]
            value = self._carried(original.kind, atom._replace(derivatives=()), item.gradient)
            for axis in atom.derivatives:
                value = (
                    total(f * self._slope(value, j) for j, f in enumerate(factors[axis])) / volume
                )
            known[original] = value
        return known

    def _carried(self, kind: str, atom: Atom, gradient: Tensor) -> Expr:
        """A component of a field on the real domain. Piola's maps keep tangential or normal traces."""
        if (conformity := self._tables.fields[atom.field].conformity) is None:
            return self._tables.atom(kind, atom)
        row = (cofactors(gradient) if conformity == "curl" else gradient)[atom.component[0]]
        own = [self._tables.atom(kind, atom._replace(component=(j,))) for j in range(len(row))]
        return total(map(Expr.__mul__, row, own)) / determinant(gradient)

    def _moved_data(self, source: Any, item: RegionMap) -> dict[Expr, Expr]:
        """Replacements for the data symbols of a UFL expression. A Function's values move with the mesh."""
        kind, unmoved = source._ufl_class_, self._tables.geometric
        if isinstance(
            source, classes.Coefficient | classes.SpatialCoordinate | classes.FacetNormal
        ):
            return {}
        if kind is classes.FacetArea:
            return {unmoved(kind).item(): unmoved(kind).item() * self._area(item.gradient)}
        if kind not in cell_sizes.MOVED:
            name = "The gradient of a given function" if kind is classes.Grad else kind.__name__
            raise InputError(f"{name} is not available on a moving domain: {source!s:.200}")
        moved = np.ravel(cell_sizes.moved(kind, item.gradient, unmoved))
        if kind in cell_sizes.LENGTHS and item is self._generic:
            self._lengths[moved[0]] = unmoved(kind).item()
        return dict(zip(unmoved(kind).ravel(), moved, strict=True))

    def _scaled_lengths(self, item: RegionMap) -> dict[Expr, Expr]:
        """A map that keeps angles scales all lengths alike, so they separate. Others need EIM."""
        scale = self._uniform_stretch(item.gradient) if self._lengths else None
        return {} if scale is None else {new: scale * old for new, old in self._lengths.items()}

    def _uniform_stretch(self, matrix: Tensor) -> Expr | None:
        """The factor by which a matrix stretches every vector, if that is the same for all."""
        columns = list(zip(*matrix, strict=True))
        products = {
            (i, j): total(map(Expr.__mul__, a, b))
            for i, a in enumerate(columns)
            for j, b in enumerate(columns)
        }
        defects = [value / products[0, 0] - float(i == j) for (i, j), value in products.items()]
        is_uniform = all(defect == constant(0) for defect in simplified(self._space, defects, 1.0))
        return call("sqrt", products[0, 0]) if is_uniform else None

    def _slope(self, function: Expr, axis: int) -> Expr:
        """The total derivative along one of the mesh's axes."""
        parts = [derivative(function, self._axes[axis])]
        for item in symbols(function, "state") + symbols(function, "test"):
            atom = list(self._tables.atoms)[item.index]
            higher = atom._replace(derivatives=tuple(sorted((*atom.derivatives, axis))))
            parts.append(derivative(function, item) * self._tables.atom(item.kind, higher))
        return total(parts)

    def _area_vector(self, gradient: Tensor) -> list[Expr]:
        """Nanson's formula."""
        return [total(map(Expr.__mul__, row, self._normal)) for row in cofactors(gradient)]

    def _area(self, gradient: Tensor) -> Expr:
        return call("sqrt", total(part**2 for part in self._area_vector(gradient)))

    def _is_in(self, tags: Sequence[int]) -> Expr:
        return call("less", 0, total(call("equal", self._tag, tag) for tag in tags))

    def _pieces(self, kind: str, tag: int | None) -> Iterator[tuple[RegionMap, int | None, Expr]]:
        """Each map that an integral meets, with the tag and the mask that confine it to that map."""
        if kind == "cell":
            for own, item in self.geometry.maps.items():
                if tag in (None, own):
                    yield item, own, constant(1)
            return
        beside = self._domain.facet_normals(tag)
        for item, tags in self.geometry.tags_by_map.items():
            if set(tags) & set(beside):
                yield item, tag, constant(1) if set(beside) <= set(tags) else self._is_in(tags)

    def _faces(self, item: RegionMap, tag: int | None) -> Iterator[tuple[Expr, dict[Expr, Expr]]]:
        """Masks and replacements under which a facet's stretch depends on the parameters alone.

        That is so on each flat face, and on any face if the map keeps angles. Otherwise EIM is needed.
        """
        beside = self._domain.facet_normals(tag)
        found = [beside[own] for own in self.geometry.tags_by_map[item] if own in beside]
        if all(normals is not None for normals in found):
            faces: list[np.ndarray] = []
            for normal in itertools.chain(*found):  # type: ignore[arg-type]
                if all(np.abs(normal - other).max() > SAME_NORMAL for other in faces):
                    faces.append(normal)
            for normal in faces:
                distance = total(
                    (own - value) ** 2
                    for own, value in zip(self._normal, normal.tolist(), strict=True)
                )
                mask = (
                    call("less", distance, (100 * SAME_NORMAL) ** 2)
                    if len(faces) > 1
                    else constant(1)
                )
                yield mask, dict(zip(self._normal, map(constant, normal), strict=True))
            return
        stretch = self._uniform_stretch(cofactors(item.gradient))
        yield constant(1), {} if stretch is None else {self._area(self._generic.gradient): stretch}
