"""Numbers with units. Pint takes half a second to start, so it starts only if two spellings differ."""

import functools
import math
import re
from typing import Any, NamedTuple

from ..errors import InputError
from ..text import parse_number
from .spelling import MAX_LENGTH, Powers, other_reading, powers

_AMOUNT = re.compile(
    r"(?P<number>[+\-\u2212]?[\d.,][\d.,'\u2019 \u00a0\u202f]*?(?:[eEdD][+-]?\d+)?)\s*"
    r"(?![eEdD][+-]?\d)(?P<unit>(?:[^\W\d_]|[°%/℃℉]|(?<=\s)1\s*/).*)"
)
# Pint's factors carry round-off in the sixteenth digit: its litre is 0.0010000000000000002 m³.
_DIGITS = 15


class Amount(float):
    """A number, and the unit in which it was given."""

    unit: str

    def __new__(cls, value: float, unit: str = "") -> "Amount":
        amount = super().__new__(cls, value)
        amount.unit = unit
        return amount


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        """For numbers, arrays and symbols. A factor of 1 and an offset of 0 leave no trace."""
        if self.scale < 1 and (1 / self.scale).is_integer():
            values = values / (1 / self.scale)  # 9 / 1000 is 0.009, and 9 * 0.001 is not.
        elif self.scale != 1:
            values = values * self.scale
        return values + self.offset if self.offset else values


def parse_amount(text: str, decimal_comma: bool = False) -> Amount | None:
    """A number with or without a unit, which is not checked yet; or None.

    >>> amount = parse_amount("1.5D2 l/s")
    >>> float(amount), amount.unit
    (150.0, 'l/s')
    """
    number, unit = split_amount(text)
    value = parse_number(number, decimal_comma)
    return None if value is None else Amount(value, unit)


def split_amount(text: str) -> tuple[str, str]:
    text = text.strip()
    is_short = len(text) <= 2 * MAX_LENGTH
    match = is_short and parse_number(text, True) is None and _AMOUNT.fullmatch(text)
    return (match["number"].strip(), match["unit"]) if match else (text, "")


def in_unit(value: float | str, unit: str, what: str, is_difference: bool = False) -> float:
    """A plain number is in `unit` already; an `Amount` or a text such as "40 mV" is converted."""
    amount = parse_amount(value) if isinstance(value, str) else value
    if amount is None:
        raise InputError(f"{what} needs a real number, with a unit or without, not '{value}'.")
    try:
        return float(conversion(getattr(amount, "unit", ""), unit, is_difference)(amount))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


@functools.lru_cache(maxsize=256)
def conversion(source: str, target: str, is_difference: bool = False) -> Conversion:
    """From numbers in `source`, if that is stated, to `target`. A difference takes no offset.

    >>> conversion("degC", "K")(20), conversion("kW/m2K", "W/(m^2 K)")(50)
    (293.15, 50000.0)
    """
    given, wanted = powers(source), powers(target)
    if source.strip() in ("", target.strip()) or (given == [] and not target):
        return Conversion()
    if not target:
        raise InputError(f"'{source}' cannot be converted, for the case gave this no unit.")
    if given is not None and wanted is not None and sorted(given) == sorted(wanted):
        return Conversion()
    for text in (source, target):
        if not is_unit(text):
            raise InputError(
                f"'{source}' cannot be converted to '{target}': '{text}' is no known unit."
            )
    for old in _meanings(source):
        for new in _meanings(target):
            if old.dimension == new.dimension:
                offset = 0 if is_difference else (old.zero - new.zero) / new.size
                return Conversion(_rounded(old.size / new.size), _rounded(offset))
    raise InputError(f"'{source}' cannot be converted to '{target}': their dimensions differ.")


def to_si(unit: str) -> Conversion:
    """From numbers in `unit` to SI's base units. Those without a unit are in SI.

    >>> to_si("l/s")(50), to_si("degC")(20)
    (0.05, 293.15)
    """
    if not unit.strip() or powers(unit) == []:
        return Conversion()
    if not is_unit(unit):
        raise InputError(f"'{unit}' cannot be converted to SI: it is no known unit.")
    # As everywhere, a lone C or F is a temperature.
    meaning = _meanings(unit)[-1 if powers(unit) in ([("C", 1)], [("F", 1)]) else 0]
    return Conversion(_rounded(meaning.size), _rounded(meaning.zero))


def base_powers(unit: str) -> dict[str, float] | None:
    """Of SI's base units and the radian, by their symbols; None for an unknown unit.

    >>> base_powers("l/s")
    {'m': 3.0, 's': -1.0}
    """
    if not is_unit(unit):
        return None
    meaning = _meanings(unit)[-1 if powers(unit) in ([("C", 1)], [("F", 1)]) else 0]
    items = _registry().Quantity(1, meaning.dimension).unit_items()
    return {_registry().get_symbol(name): power for name, power in items}


def is_unit(text: str) -> bool:
    return bool(_meanings(text))


def is_si(text: str) -> bool:
    """Whether it is a product of SI's base units, without a factor or an offset."""
    meanings = _meanings(text)
    is_celsius = powers(text) in ([("C", 1)], [("F", 1)])
    return not is_celsius and any(_rounded(m.size) == 1 and not m.zero for m in meanings[:1])


class _Meaning(NamedTuple):
    """In SI's base units, and radians: so rpm is never taken for 2π/60 Hz."""

    size: float
    zero: float
    dimension: Any


@functools.lru_cache(maxsize=256)
def _meanings(text: str) -> list[_Meaning]:
    if (unit := powers(text)) is None:
        return []
    return [found for found in map(_meaning, (unit, other_reading(unit))) if found is not None]


def _meaning(unit: Powers) -> _Meaning | None:
    import pint

    registry = _registry()
    product, zero = registry.Quantity(1.0), 0.0
    try:
        for spelling, power in unit:
            # Symbols differ by their case, as mV and MV do. Words, such as Volt, do not.
            is_word = len(spelling) > 2 and not registry.parse_unit_name(spelling)
            name = registry.get_name(
                spelling.lower() if is_word and spelling.istitle() else spelling
            )
            zero = registry.Quantity(0.0, name).to_base_units().magnitude
            step = registry.Quantity(1.0, f"delta_{name}" if zero else name)
            product = product * step.to_base_units() ** power
    except (pint.PintError, OverflowError):
        return None
    # Within a product, as in W/(m °C), a degree is a difference.
    is_alone = [power for _, power in unit] == [1]
    is_finite = 0 < product.magnitude < math.inf
    return _Meaning(product.magnitude, zero * is_alone, product.units) if is_finite else None


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
