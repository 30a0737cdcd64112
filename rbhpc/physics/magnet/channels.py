"""Water that warms as it runs along the walls of channels.

Its rise W is a function of the wetted area A upstream, with the capacity flow C = ρ c U · section:

    C dW/dA = h (T - T_in - W),   W(0) = 0.

This is tested with the slopes of the test functions. That makes it symmetric, keeps it from oscillating, and
balances the heat exactly. One field serves all channels, so a reduced model needs few unknowns for many.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import ufl
from ufl import dot, grad

from ...core.arrays import Array
from ...core.errors import known_name, require
from ...problem.domain import Cells
from ..coefficients import is_uniform, piecewise
from ..settings import at_setting
from . import water
from .body import Body, Jumping, shown
from .flow import Duct, circuit_flow
from .keys import Channel
from .materials import identifier
from .walls import Wall

# How far past boiling a model still answers, in kelvins: a tenth more current, at usual temperatures.
BOILING_SLACK = 25.0


@dataclass
class Stream:
    """One channel. `law` names a correlation, unless `h` is given. `connect` adds the integrands."""

    name: str
    keys: Channel
    wall: Wall
    circuit: str
    duct: Duct
    law: str | None
    factor: Any
    speed: Any = None
    h: Any = None
    slope: Any = None
    measure: Any = None


class Water:
    def __init__(self, body: Body) -> None:
        self._body, model, self.rise = body, body.model, None
        self._inlets = {
            name: body.settings.value(own.T_in, "K", "circuits", name, "T_in", above=0)
            for name, own in model.circuits.items()
        }
        self.named_temperatures = {f"circuits.{n}.T_in": own for n, own in self._inlets.items()}
        self.temperatures = list(self._inlets.values())
        self._streams = [self._stream(name, own) for name, own in model.channels.items()]
        self._fluxes: list[Any] = []

    def connect(self, temperature: Jumping) -> None:
        body, problem = self._body, self._body.problem
        self._flows = {}
        for name, inlet in self._inlets.items():
            streams = self._in_circuit(name)
            with at_setting("circuits", name):
                require(streams, "no channel belongs to it.")
            self._flows[name] = circuit_flow(body, name, {s.name: s.duct for s in streams}, inlet)
            for stream in streams:
                stream.speed = self._flows[name].speeds[stream.name]
        if not self._streams:
            return
        self.rise, self._test = problem.field("water_rise", body.model.degree)
        problem.label("water_rise", "K")
        self._area = problem.domain.function_by_vertex(self._wetted_areas)[0]
        alike = defaultdict(list)
        for stream in self._streams:
            faces = stream.keys.faces
            problem.profile(self.rise, self._area, surfaces=faces, from_zero=True)
            alike[stream.circuit, stream.law, body.is_interior(faces)].append(stream)
        for streams in alike.values():
            self._exchange(streams, *temperature.whole)

    def heat(self) -> Any:
        """What all the walls give to the water."""
        return sum(map(self._body.problem.integral, self._fluxes))

    def add_outputs(self, temperature: Jumping) -> None:
        body, problem, output = self._body, self._body.problem, self._body.settings.output
        rises = {s.name: problem.integral(s.slope * s.measure) for s in self._streams}
        for name, flow in self._flows.items():
            streams, inlet = self._in_circuit(name), self._inlets[name]
            end = f"_{identifier(name)}" * (len(self._flows) > 1)
            carried = sum(s.speed * s.duct.section * rises[s.name] for s in streams)
            output(f"T_out{end}", inlet + carried / flow.total, "K")
            output(
                f"boiling_margin{end}", self._margin(streams, temperature), "K", is_difference=True
            )
            body.settings.limit(
                f"boiling_margin{end}", "the water boils at a wall", BOILING_SLACK, low=0
            )
            problem.limit(
                f"circuits.{name}.T_in", "water freezes", low=water.FREEZING, value=inlet, unit="K"
            )
            if body.model.circuits[name].flow is None:
                output(f"water_flow{end}", flow.total, "m^3/s")
            elif flow.pressure_drop is not None:
                output(f"water_pressure_drop{end}", flow.pressure_drop, "Pa")
        for kind in dict.fromkeys(body.model.channel_outputs):
            for stream in self._streams:
                value, unit = self._output(kind, stream, rises[stream.name], temperature)
                output(f"{kind}_{identifier(stream.name)}", value, unit, is_difference=True)
        self._present(temperature)

    def _stream(self, name: str, keys: Channel) -> Stream:
        body, circuits = self._body, self._body.model.circuits
        with at_setting("channels", name, "faces"):
            body.wall(keys.faces)
            wall = Wall(body, keys.faces, keys.direction)
            length = body.problem.domain.ask(wall.length)
        with at_setting("channels", name, "circuit"):
            require(keys.circuit or len(circuits) == 1, "name one of [settings.circuits].")
            circuit = known_name("circuit", keys.circuit or next(iter(circuits)), circuits)
        source = keys if keys.h is not None or keys.correlation else circuits[circuit]
        with at_setting("channels", name):
            require(
                (source.h is None) != (source.correlation is None),
                f"it, or else its circuit, needs either an h or a correlation: {', '.join(water.LAWS)}.",
            )
        sizes = {"section": "m^2", "diameter": "m", "length": "m"}
        given = {key: length if (own := getattr(keys, key)) is None else own for key in sizes}
        duct = Duct(
            *(body.settings.value(given[k], sizes[k], "channels", name, k, above=0) for k in sizes)
        )
        stream = Stream(name, keys, wall, circuit, duct, source.correlation, 1.0)
        if (factor := self._inherited(stream, "h_factor", "1")) is not None:
            stream.factor = factor
        return stream

    def _inherited(self, stream: Stream, key: str, unit: str, **variables: Any) -> Any:
        given, place = getattr(stream.keys, key), ("channels", stream.name)
        if given is None:
            place = "circuits", stream.circuit
            given = getattr(self._body.model.circuits[stream.circuit], key)
        if given is None:
            return None
        known = self._body.position | variables
        return self._body.settings.value(given, unit, *place, key, above=0, variables=known)

    def _exchange(self, streams: Sequence[Stream], T: Any, test_T: Any) -> None:
        """The equations of channels that share a circuit and a law."""
        body, first = self._body, streams[0]
        faces = [face for stream in streams for face in stream.keys.faces]
        side = (lambda value: value("+")) if body.is_interior(faces) else (lambda value: value)
        inlet, normal = self._inlets[first.circuit], side(body.problem.n)
        along = side(grad(self._area)) - dot(side(grad(self._area)), normal) * normal
        slope, test_slope = (
            dot(along / dot(along, along), side(grad(u))) for u in (self.rise, self._test)
        )

        def spread(numbers: list[float]) -> Any:
            def rows(whole: Cells) -> Array:
                found = np.zeros((len(whole.nodes), 1))
                for stream, number in zip(streams, numbers, strict=True):
                    found[stream.wall.facets(whole)] = number
                return found

            return side(body.problem.domain.function_by_vertex(rows)[0])

        def each(values: Any) -> Any:
            return piecewise(list(values), spread)

        bulk, h = inlet + self.rise, each(own.factor for own in streams)
        if first.law is None:
            h *= each(self._inherited(own, "h", "W/(m^2 K)", T=T, T_water=bulk) for own in streams)
        else:
            power, by_temperature = water.LAWS[first.law]
            h *= each(own.speed**power for own in streams) * by_temperature(bulk)
            h *= each(own.duct.diameter ** (power - 1) for own in streams)
        capacity = (
            water.capacity(inlet)
            * each(s.speed for s in streams)
            * each(s.duct.section for s in streams)
        )
        flux, measure = h * (T - bulk), body.wall(faces)
        # A term for each product, so that the linear ones are seen to be.
        integrand = flux * (test_T - test_slope) + capacity * slope * test_slope
        body.problem.equation(integrand * body.weight * measure)
        self._fluxes.append(flux * body.weight * measure)
        for stream in streams:
            stream.h, stream.slope, stream.measure = (
                h,
                slope * body.weight,
                body.wall(stream.keys.faces),
            )

    def _output(
        self, kind: str, stream: Stream, rise: Any, temperature: Jumping
    ) -> tuple[Any, str]:
        if kind == "h":
            weight, integral = self._body.weight, self._body.problem.integral
            area = integral(weight * stream.measure)
            return integral(stream.h * weight * stream.measure) / area, "W/(m^2 K)"
        if kind == "boiling_margin":
            return self._margin([stream], temperature), "K"
        capacity = water.capacity(self._inlets[stream.circuit]) * stream.speed * stream.duct.section
        return {
            "heat": (capacity * rise, "W"),
            "speed": (stream.speed, "m/s"),
            "rise": (rise, "K"),
        }[kind]

    def _margin(self, streams: Sequence[Stream], temperature: Jumping) -> Any:
        """From the hottest wall to boiling at the outlet's pressure, which is the lowest."""
        faces = [face for stream in streams for face in stream.keys.faces]
        peaks = [self._body.problem.maximum(T, surfaces=faces) for T, _ in temperature.on(faces)]
        return water.boiling_point(self._pressure(streams[0].circuit)) - reduce(
            ufl.max_value, peaks
        )

    def _pressure(self, name: str) -> Any:
        given = self._body.model.circuits[name].outlet_pressure
        return self._body.settings.value(
            given, "Pa", "circuits", name, "outlet_pressure", above=water.LEAST_PRESSURE
        )

    def _present(self, temperature: Jumping) -> None:
        problem, circuits, channels = self._body.problem, [], []
        for name, flow in self._flows.items():
            keys = self._body.model.circuits[name]
            row = {
                "circuit": name,
                "inlet (K)": self._inlets[name],
                "flow (m^3/s)": shown(flow.total, "an output"),
                "friction": _as_given(keys.friction),
                "roughness": _as_given(keys.roughness),
            }
            row |= {
                "pressure drop (Pa)": shown(flow.pressure_drop, "an output"),
                "outlet (Pa)": self._pressure(name),
            }
            circuits.append(row | {"boils at (K)": water.boiling_point(self._pressure(name))})
        for stream in self._streams:
            inlet, duct, faces = self._inlets[stream.circuit], stream.duct, stream.keys.faces
            row = {
                "channel": stream.name,
                "circuit": stream.circuit,
                "direction": stream.keys.direction,
            }
            row |= {
                "section (m^2)": duct.section,
                "diameter (m)": duct.diameter,
                "length (m)": duct.length,
            }
            if is_uniform(stream.speed):
                row |= {
                    "speed (m/s)": stream.speed,
                    "Re": water.reynolds(stream.speed, duct.diameter, inlet),
                }
            channels.append(
                row | {"h by": stream.law or "the case", "factor": shown(stream.factor, None)}
            )
            walls = [T for T, _ in temperature.on(faces)]
            curves = {"wall" + f" {n}" * (len(walls) > 1): (T, 0) for n, T in enumerate(walls, 1)}
            axis = stream.keys.direction[1]
            title, axes = (
                f"{stream.name}, flowing {stream.keys.direction}",
                (f"{axis} (m)", "temperature (K)"),
            )
            problem.chart(
                title,
                axes,
                self._body.position[axis],
                curves | {"water": (self.rise, inlet)},
                faces,
            )
        problem.table("Water circuits", circuits)
        problem.table("Channels", channels)

    def _in_circuit(self, name: str) -> list[Stream]:
        return [stream for stream in self._streams if stream.circuit == name]

    def _wetted_areas(self, whole: Cells) -> Array:
        found, owners = np.zeros((len(whole.nodes), 1)), np.full(len(whole.nodes), -1)
        for index, stream in enumerate(self._streams):
            nodes = np.unique(stream.wall.facets(whole))
            with at_setting("channels", stream.name, "faces"):
                require(
                    owners[nodes].max() < 0,
                    f"they touch those of '{self._streams[owners[nodes].max()].name}'. Join the two, or "
                    "leave a face between them.",
                )
            found[nodes, 0], owners[nodes] = stream.wall.upstream(whole, nodes), index
        return found


def _as_given(value: Any) -> str:
    return "-" if value is None else str(getattr(value, "text", value))
