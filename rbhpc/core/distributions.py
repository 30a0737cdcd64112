"""Distributions of a model's parameters, through OpenTURNS."""

import math
import re
from typing import Any

from .errors import InputError, missing_extra, require, unknown_name
from .parameters import Parameter
from .units import in_unit, parse_amount

# Each name, with its arguments.
DISTRIBUTIONS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "standard deviation"),
    "lognormal": ("mean", "standard deviation"),
    "triangular": ("low", "mode", "high"),
    "beta": ("alpha", "beta", "low", "high"),
}
# A distribution may lose this much of its mass to the edges of the box.
MAX_CUT_MASS = 0.05


def openturns() -> Any:
    try:
        import openturns
    except ImportError:
        raise missing_extra("OpenTURNS", "studies") from None
    return openturns


def parse_distribution(text: str, unit: str = "") -> Any:
    """From a text such as `normal(8e4, 5e3)` or `normal(20 degC, 1 K)`, in `unit`."""
    ot, match = openturns(), re.fullmatch(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", text)
    if match is None:
        raise InputError(f"'{text}' is not a distribution such as normal(8e4, 5e3).")
    name = re.sub("[_-]", "", match[1].lower())
    if name not in DISTRIBUTIONS:
        raise unknown_name("distribution", match[1], DISTRIBUTIONS)
    amounts = [number for part in match[2].split(",") if (number := parse_amount(part)) is not None]
    usage = f"Write {name}({', '.join(DISTRIBUTIONS[name])})"
    require(
        len(amounts) == len(DISTRIBUTIONS[name]) == match[2].count(",") + 1,
        f"{usage}, not '{text}'.",
    )
    numbers = [
        in_unit(
            amount, "1" if role in ("alpha", "beta") else unit, text, role == "standard deviation"
        )
        for amount, role in zip(amounts, DISTRIBUTIONS[name], strict=True)
    ]
    try:
        if name == "loguniform":
            return ot.LogUniform(*map(math.log, numbers))
        if name == "lognormal":
            return ot.LogNormalMuSigma(*numbers).getDistribution()
        return getattr(ot, name.capitalize())(*numbers)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"The numbers in '{text}' make no distribution. {usage}.") from None


def within_box(parameter: Parameter, distribution: Any) -> tuple[Any, float]:
    """The distribution, cut to the parameter's range, and the mass that the cut takes away.

    With None, it is uniform on the parameter's own scale.
    """
    ot, low, high = openturns(), parameter.low, parameter.high
    if distribution is None:
        return (
            ot.LogUniform(math.log(low), math.log(high))
            if parameter.scale == "log"
            else ot.Uniform(low, high)
        ), 0.0
    distribution = (
        parse_distribution(distribution, parameter.unit)
        if isinstance(distribution, str)
        else distribution
    )
    lost = 1 - distribution.computeProbability(ot.Interval(*parameter.accepted_range))
    require(
        lost <= MAX_CUT_MASS,
        f"{lost:.1%} of the distribution of '{parameter.name}' lies outside the model's range, "
        f"[{low:g}, {high:g}]. Narrow it, or build the model on a wider box.",
    )
    return (
        (ot.TruncatedDistribution(distribution, ot.Interval(low, high)), lost)
        if lost > 1e-12
        else (distribution, 0.0)
    )
