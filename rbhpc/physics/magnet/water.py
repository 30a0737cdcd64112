"""Liquid water from 0 to 200 °C, and the correlations for its turbulent flow in a channel.

The properties are least-squares fits to IAPWS-IF97 at 10 bar, or at saturation where that is higher. The
tests hold them to it. Each takes a number or a UFL expression, in SI.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from ufl import exp, ln

FREEZING = 273.15
# In Pa: where the fit of the boiling point begins. It ends at 100 bar.
LEAST_PRESSURE = 1e4
# In m/s. Magnets use about 20, and this would take 200 bar.
FASTEST = 200.0
_DENSITY = 6.90483, 0.0875981, -0.522726, -0.442352, -3.43632
_SPECIFIC_HEAT = 8.33746, 0.0237095, 0.467499, 1.7684, 5.8478


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    return reduce(lambda total, own: own + x * total, coefficients[::-1])


def _fit(T: Any, *coefficients: float) -> Any:
    """In this form a property stays positive and bounded at any temperature that Newton's method tries."""
    return exp(_polynomial(coefficients, 300 / T - 1))


def density(T: Any) -> Any:
    return _fit(T, *_DENSITY)


def viscosity(T: Any) -> Any:
    return _fit(T, -7.06205, 6.72016, 6.25679, 4.76537)


def conductivity(T: Any) -> Any:
    return _fit(T, -0.496068, -0.798988, -0.93871, 1.69569)


def specific_heat(T: Any) -> Any:
    return _fit(T, *_SPECIFIC_HEAT)


def boiling_point(pressure: Any) -> Any:
    return 1000 / _polynomial(
        (2.682778, -0.2015958, -0.002236803, 3.958616e-05), ln(pressure / 1e5)
    )


def capacity(T: Any) -> Any:
    """Per volume."""
    return density(T) * specific_heat(T)


def capacity_formula(T: str) -> str:
    """The same as a formula, for a system's equations."""
    pairs = enumerate(zip(_DENSITY, _SPECIFIC_HEAT, strict=True))
    return f"exp({' + '.join(f'{a + b!r} * (300 / ({T}) - 1)^{n}' for n, (a, b) in pairs)})"


def reynolds(speed: Any, diameter: Any, T: Any) -> Any:
    return density(T) * speed * diameter / viscosity(T)


def _nusselt(factor: float, m: float, n: float) -> tuple[float, Callable[[Any], Any]]:
    """The law Nu = factor Re^m Pr^n."""

    def by_temperature(T: Any) -> Any:
        prandtl = viscosity(T) * specific_heat(T) / conductivity(T)
        return factor * (density(T) / viscosity(T)) ** m * prandtl**n * conductivity(T)

    return m, by_temperature


# Each has m and g in h = g(T) U^m D^(m - 1). Colburn's has the exponent that LNCMI uses, not 1/3.
LAWS: dict[str, tuple[float, Callable[[Any], Any]]] = {
    "montgomery": (0.8, lambda T: 1426.404 * (1 + 0.015 * (T - FREEZING))),
    "dittus-boelter": _nusselt(0.023, 0.8, 0.4),
    "colburn": _nusselt(0.023, 0.8, 0.3),
    "silberberg": _nusselt(0.015, 0.85, 0.3),
}
# Darcy's factor, from the Reynolds number and the roughness over the diameter.
FRICTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "blasius": lambda Re, _: 0.316 * Re**-0.25,
    "swamee-jain": lambda Re, roughness: 1.325 / ln(roughness / 3.7 + 5.74 * Re**-0.9) ** 2,
}
