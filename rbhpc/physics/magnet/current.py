"""The current between electrodes: -div(σ ∇V) = 0, with a jump of V at each electrical contact."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import ufl
from ufl import dot, grad
from ufl.corealg.traversal import traverse_unique_terminals

from ...core.errors import require
from ...problem.settings import KeyedError
from ..settings import at_setting
from .body import Body, Jumping, shown
from .materials import Block, Materials, identifier


class Current(ABC):
    """`connect` sets the magnet's `amperes`, `volts` and `power`.

    Without one parameter to follow the current by, Newton's method `can_pass_runaway`, to below 0 K.
    """

    can_pass_runaway = False

    amperes: Any
    volts: Any
    power: Any
    whole: tuple[Any, Any]

    def __init__(self, body: Body) -> None:
        self._body = body
        require(body.conductors, "No current flows: every material is an insulator.")

    @abstractmethod
    def balance(self, block: Block) -> Any:
        """The integrand of its equation."""

    @abstractmethod
    def heating(self, block: Block) -> Any:
        """Per volume."""

    @abstractmethod
    def density(self, block: Block) -> Any: ...

    @abstractmethod
    def density_at(self, block: Block, place: Sequence[float]) -> Any:
        """As a quantity, in a block of one region."""

    @abstractmethod
    def connect(self, materials: Materials) -> None:
        """Add what drives it."""

    @abstractmethod
    def power_in(self, blocks: Sequence[Block]) -> Any: ...

    @abstractmethod
    def voltage_across(self, blocks: Sequence[Block]) -> Any: ...

    def has_voltage(self, regions: Sequence[str]) -> bool:
        return True

    @abstractmethod
    def add_taps(self) -> None: ...

    def _name_load(self, current: Any) -> None:
        """Only a given current runs away, for at a given voltage a hotter conductor takes less power."""
        problem = self._body.problem
        names = {problem.name_of(own) for own in traverse_unique_terminals(ufl.as_ufl(current))}
        free = [name for name in names if name and len(set(problem.ends(name))) > 1]
        problem.load(free[0] if len(free) == 1 else None)
        self.can_pass_runaway = len(free) != 1


class Electrodes(Current):
    def __init__(self, body: Body) -> None:
        super().__init__(body)
        model, settings = body.model, body.settings
        if not model.electrodes:
            raise KeyedError("this is missing.", ["settings", "electrodes"])
        given = settings.distinct(
            {f: settings.face_tags([f], "electrodes", f) for f in model.electrodes}
        )
        fed = {f: settings.face_tags([f], "currents", f) for f in model.currents}
        settings.distinct({"an electrode": list(given), **fed})
        if model.current_through not in (None, *model.electrodes, *model.currents):
            message = f"'{model.current_through}' is not an electrode."
            raise KeyedError(message, ["settings", "current_through"])
        body.require_reached(
            body.conductors, given, "no path to an electrode with a given potential", "conductor in"
        )
        self._V = Jumping(body, "V", body.conductors, "electrical")
        self.whole = self._V.whole
        for name in self._V.names:
            body.problem.label(name, "V")

    def balance(self, block: Block) -> Any:
        V, test = self._V.of(block.regions[0])
        return block.sigma * dot(grad(V), grad(test))

    def heating(self, block: Block) -> Any:
        V, _ = self._V.of(block.regions[0])
        return block.sigma * dot(grad(V), grad(V))

    def strength(self, block: Block) -> Any:
        """The electric field."""
        return -grad(self._V.of(block.regions[0])[0])

    def density(self, block: Block) -> Any:
        return block.sigma * self.strength(block)

    def density_at(self, block: Block, place: Sequence[float]) -> Any:
        return ufl.as_vector([self._body.problem.at(own, place) for own in self.density(block)])

    def connect(self, materials: Materials) -> None:
        body, live, rows = self._body, {}, []
        problem, model, settings = body.problem, body.model, body.settings
        for face, given in model.electrodes.items():
            potential = settings.value(given, "V", "electrodes", face)
            sides = [V for V, _ in self._V.on([face])]
            for V in sides:
                problem.dirichlet(V, potential, face)
            if not (isinstance(given, float) and given == 0) or face == model.current_through:
                live[face] = sum(problem.reaction(V, face) for V in sides), potential
            rows.append({"electrode": face, "potential (V)": shown(potential, given)})
        for face, given in model.currents.items():
            current = settings.value(given, "A", "currents", face)
            with at_setting("currents", face):
                V, test = self._one_side(face)
            area = problem.fixed_area(face)
            problem.floating(V, face)
            problem.equation(-current / area * test * body.wall([face]))
            live[face] = current, problem.integral(V * body.wall([face])) / area
            rows.append({"electrode": face, "current (A)": shown(current, given)})
        require(
            live and len(model.electrodes) + len(model.currents) > 1,
            "No current flows: it takes two electrodes, one of them live.",
        )
        chosen = model.current_through or list(live)[-1]
        self.amperes, self.volts = live[chosen]
        self._live = live
        self.power = sum(amperes * volts for amperes, volts in live.values())
        if chosen in model.currents:
            self._name_load(self.amperes)
        elif model.stress or model.air:
            problem.load(None)
        self._add_contacts(materials.temperature)
        problem.table("Drive", rows)

    def power_in(self, blocks: Sequence[Block]) -> Any:
        return self._body.problem.integral(sum(self.heating(own) * own.dx for own in blocks))

    def voltage_across(self, blocks: Sequence[Block]) -> Any:
        amperes, _ = self._live[str(self._feed([own.regions[0] for own in blocks]))]
        return self.power_in(blocks) / ufl.max_value(abs(amperes), 1e-300)

    def has_voltage(self, regions: Sequence[str]) -> bool:
        return self._feed(regions) is not None

    def _feed(self, regions: Sequence[str]) -> str | None:
        """The electrode whose whole current, and no other, passes through these regions."""
        body = self._body
        touched = {
            face: body.touched(body.groups.surface_tags(face))
            for face in (*body.model.electrodes, *body.model.currents)
        }

        def electrodes_on(cluster: Sequence[str]) -> list[str]:
            return [face for face, tags in touched.items() if tags & body.tags_of(cluster)]

        circuit = next(own for own in body.clusters(body.conductors) if regions[0] in own)
        ends = electrodes_on(circuit)
        feeds = [face for face in ends if face in self._live]
        if not (set(regions) <= set(circuit) and feeds and (len(feeds) == 1 or len(ends) == 2)):
            return None
        ways_round = map(electrodes_on, body.clusters([r for r in circuit if r not in regions]))
        is_bypassed = any(feeds[-1] in way and len(way) > 1 for way in ways_round)
        return None if is_bypassed else feeds[-1]

    def add_taps(self) -> None:
        for name, ends in self._body.model.taps.items():
            with at_setting("taps", name):
                first, second = map(self._potential, ends)
                self._body.settings.output(f"U_{identifier(name)}", first - second, "V")

    def _potential(self, end: str | int | list[float]) -> Any:
        """At a place, or its mean on a face."""
        if isinstance(end, list):
            return self._V.at(end)
        problem, faces = self._body.problem, self._body.surface([end])
        return problem.integral(self._one_side(end)[0] * faces) / problem.integral(1 * faces)

    def _one_side(self, face: str | int) -> tuple[Any, Any]:
        body, sides = self._body, self._V.on([face])
        metal = body.tags_of(body.conductors)
        is_on_metal = metal == set(body.groups.cell_tags) or all(
            metal & set(pair) for pair in body.beside(body.groups.surface_tags(face))
        )
        require(is_on_metal, f"'{face}' lies partly on what conducts no current.")
        require(len(sides) == 1, f"'{face}' lies on both sides of an electrical contact.")
        return sides[0]

    def _add_contacts(self, temperature: Jumping) -> None:
        """Each side gets half of a contact's heat."""
        for faces, resistance, regions in self._V.contacts:
            (V, test), (other, other_test) = map(self._V.of, regions)
            warmed = sum(temperature.of(region)[1] for region in regions) / 2
            drop = V - other
            self._body.problem.equation(
                (drop * (test - other_test) - drop**2 * warmed) / resistance * faces
            )
