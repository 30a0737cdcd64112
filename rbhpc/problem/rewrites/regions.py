"""Fields that live on some regions: they and their test functions are zero elsewhere."""

from collections.abc import Iterable, Iterator

from ...core.errors import require
from ...core.expressions import ONE, ZERO, Expr, call, substitute, symbols, total
from ..domain import Domain
from ..integrals import UNINTEGRATED, Atom, Integral
from ..reading.forms import FormReader

SIDES = ("+", "-")


class Confinement:
    def __init__(self, reader: FormReader, domain: Domain) -> None:
        self._reader, self._domain = reader, domain

    def integrals(self, integrals: Iterable[Integral]) -> Iterator[Integral]:
        """With a side for each atom on an interior facet, too."""
        for integral in integrals:
            found = [own for own in self._pieces(integral) if own.integrand != ZERO]
            if not found and integral.tag is not None:
                atoms = self._atoms(integral.integrand, "test") | self._atoms(
                    integral.integrand, "state"
                )
                names = {self._reader.fields[a.field].name for a in atoms.values() if self._tags(a)}
                require(
                    not names,
                    f"An integral of {', '.join(sorted(names))} is over a group where it does not live.",
                )
            yield from found

    def in_cells(self, tree: Expr, tag: int) -> Expr:
        return self._replaced(tree, "cell", {(tag,)}, True)

    def _pieces(self, integral: Integral) -> Iterator[Integral]:
        integrand, rule, tag = integral
        atoms = self._atoms(integrand, "test") | self._atoms(integrand, "state")
        is_confined = any(map(self._tags, atoms.values()))
        if rule == UNINTEGRATED or not (is_confined or rule.kind == "interior_facet"):
            yield integral
        elif rule.kind == "cell":
            for own in self._domain.groups.cell_tags if tag is None else [tag]:
                yield Integral(self.in_cells(integrand, own), rule, own)
        else:
            beside = (
                self._domain.cells_beside(tag, rule.kind == "interior_facet")
                if is_confined
                else set()
            )
            yield Integral(self._replaced(integrand, rule.kind, beside, tag is not None), rule, tag)

    def _replaced(
        self, tree: Expr, kind: str, beside: set[tuple[int, ...]], is_named: bool
    ) -> Expr:
        """`beside` has the tags of the cells at each place. Tests go first: 0 / 0 would be no zero."""
        for symbol_kind in ("test", "state"):
            known = {
                item: self._across(symbol_kind, atom, beside, is_named)
                if kind == "interior_facet"
                else item * self._presence(atom, beside)
                for item, atom in self._atoms(tree, symbol_kind).items()
            }
            tree = substitute(tree, known)
        return tree

    def _presence(self, atom: Atom, beside: set[tuple[int, ...]]) -> Expr:
        """1 where one of the cells is in the atom's regions."""
        tags = self._tags(atom)
        is_there = {not tags or not set(own).isdisjoint(tags) for own in beside} or {True}
        if len(is_there) == 1:
            return ONE if is_there.pop() else ZERO
        return self._is_in(tags, SIDES if len(next(iter(beside))) == 2 else [""])

    def _across(self, kind: str, atom: Atom, beside: set[tuple[int, ...]], is_named: bool) -> Expr:
        field, tags = self._reader.fields[atom.field], self._tags(atom)
        if field.is_scalar:
            return self._reader.atom(kind, atom)

        def on(side: str) -> Expr:
            return self._reader.atom(kind, atom._replace(side=side))

        if (presence := self._presence(atom, beside)) == ZERO:
            return ZERO
        if not tags or all(set(own) <= set(tags) for own in beside):
            is_single = field.is_nodal and field.is_continuous and not atom.derivatives
            require(
                atom.side or is_single,
                f"'{field.name}' lives on both sides of a dS, so it needs one.",
            )
            return on(atom.side or "+")
        plus, minus = (self._is_in(tags, [side]) for side in SIDES)
        if not is_named:
            # The faces of all cells are meant as the field's own: its regions' rim is its boundary.
            return plus * minus * on(atom.side or "+")
        if atom.side:
            return (plus if atom.side == "+" else minus) * on(atom.side)
        if field.is_nodal and field.is_continuous and not atom.derivatives:
            return presence * on("+")
        return plus * on("+") + call("less", plus, minus) * on("-")

    def _is_in(self, tags: Iterable[int], sides: Iterable[str]) -> Expr:
        matches = [
            call("equal", self._reader.cell_tag(side), tag) for side in sides for tag in tags
        ]
        return call("less", 0, total(matches))

    def _atoms(self, tree: Expr, kind: str) -> dict[Expr, Atom]:
        atoms = list(self._reader.atoms)
        return {item: atoms[item.index] for item in symbols(tree, kind)}

    def _tags(self, atom: Atom) -> tuple[int, ...]:
        return self._reader.fields[atom.field].tags
