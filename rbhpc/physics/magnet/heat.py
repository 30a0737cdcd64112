"""Conduction with Joule heating, thermal contacts, and faces with a given h or temperature."""

from typing import Any

from ufl import dot, grad

from ..settings import at_setting
from .body import Body, Jumping, shown
from .current import Current
from .keys import Time
from .materials import Materials


def start_clock(body: Body, time: Time) -> None:
    body.problem.time(time.end, time.steps)
    with at_setting("time", "signals"):
        for name in time.signals:
            body.problem.signal(name)


def temperature(body: Body, initial: Any) -> Jumping:
    found = Jumping(body, "T", body.solids, "thermal", initial)
    for name in found.names:
        body.problem.label(name, "K", has_section=True)
    return found


def conduct(body: Body, materials: Materials, current: Current) -> None:
    problem, weight = body.problem, body.weight
    for block in materials.blocks:
        T, test = block.T, block.test_T
        integrand = block.k * dot(grad(T), grad(test)) * weight
        if block.conducts:
            integrand = current.balance(block) + (
                integrand - current.heating(block) * weight * test
            )
        problem.equation(integrand * block.dx)
        if body.model.time is not None:
            problem.mass(block["heat_capacity"] * (T * test) * weight * block.dx)
    for faces, resistance, regions in materials.temperature.contacts:
        (T, test), (other, other_test) = map(materials.temperature.of, regions)
        problem.equation((T - other) * (test - other_test) * weight / resistance * faces)


class Cooling:
    """The faces of `cooling` and `temperatures`."""

    def __init__(self, body: Body) -> None:
        self._body, model, settings = body, body.model, body.settings
        wetted: dict[str, tuple[Any, ...]] = {
            f"cooling.{i}": (own.faces, "cooling", i) for i, own in enumerate(model.cooling)
        }
        wetted |= {f"channels.{n}": (own.faces, "channels", n) for n, own in model.channels.items()}
        cooled = settings.distinct(
            {n: settings.face_tags(*own, "faces") for n, own in wetted.items()}
        )
        cooled |= {
            t for f in model.temperatures for t in settings.face_tags([f], "temperatures", f)
        }
        body.require_reached(body.solids, cooled, "no cooled face, so no steady temperature")

        def kelvins(given: Any, *keys: Any) -> Any:
            return settings.value(given, "K", *keys, above=0, variables=body.position)

        self._waters = [
            kelvins(own.T_w, "cooling", i, "T_w") for i, own in enumerate(model.cooling)
        ]
        self._held = {f: kelvins(own, "temperatures", f) for f, own in model.temperatures.items()}
        self.named_temperatures = {f"cooling.{i}.T_w": own for i, own in enumerate(self._waters)}
        self.named_temperatures |= {f"temperatures.{f}": own for f, own in self._held.items()}
        self.temperatures = list(self.named_temperatures.values())
        self._fluxes: list[Any] = []

    def connect(self, temperature: Jumping) -> None:
        body, (T, test), rows = self._body, temperature.whole, []
        variables = body.position | {"T": T}
        for index, (own, water) in enumerate(zip(body.model.cooling, self._waters, strict=True)):
            keys = "cooling", index
            h = body.settings.value(own.h, "W/(m^2 K)", *keys, "h", least=0, variables=variables)
            with at_setting(*keys, "faces"):
                faces = body.wall(own.faces)
            body.problem.equation(h * (T - water) * test * body.weight * faces)
            self._fluxes.append(h * (T - water) * body.weight * faces)
            rows.append(
                {
                    "faces": ", ".join(map(str, own.faces)),
                    "h (W/(m^2 K))": shown(h, own.h),
                    "temperature (K)": shown(water, own.T_w),
                }
            )
        for face, value in self._held.items():
            for side, _ in temperature.on([face]):
                body.problem.dirichlet(side, value, face)
            given = body.model.temperatures[face]
            rows.append({"faces": face, "temperature (K)": shown(value, given)})
        body.problem.table("Cooled faces", rows)

    def heat(self, temperature: Jumping) -> Any:
        """What leaves through them."""
        problem, found = self._body.problem, []
        for T, _ in temperature.pairs:
            if faces := [f for f in self._held if any(own is T for own, _ in temperature.on([f]))]:
                found.append(-problem.reaction(T, faces))
        return sum(found) + sum(map(problem.integral, self._fluxes))
