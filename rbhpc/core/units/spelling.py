"""How people spell a unit, taken apart into names and powers.

Pint's own parser computes what it is given, 9**9**9 too, and reads W/m2 K as W K/m2. So it only
ever sees single names.
"""

import re
import unicodedata
from collections.abc import Iterator

# The longest in common use, such as "joule / (kilogram * degree_Celsius)", are under half of this.
MAX_LENGTH = 80
# The farad has the highest among SI units, s^4. Powers of a prefix far above it overflow.
MAX_POWER = 12

Powers = list[tuple[str, float]]

_PURE_NUMBERS = ("1", "-", "dimensionless")
_POWER = r"(?:\s*\^\s*)?(?P<power>[+-]?\d{1,2}(?:\.\d+)?)(?!\d)"
_TOKEN = re.compile(
    rf"(?P<name>[^\W\d]+|%|\))(?:{_POWER})?|(?P<sign>[/(])|(?<![\w.])1(?=\s*/)|[\s*.·⋅×-]"
)
_RESPELLINGS = (
    (r"\*\*", "^"),
    (r"\^\s*[({]([+-]?[\d.]+)[)}]", r"^\1"),
    (r"\s+per\s+", "/"),
    (r"(?i)(?:°|\bdeg(?:rees?)?)[\s._]*([CFK])\b", lambda match: f" deg{match[1].upper()}"),
    (r"°", " degree"),
)


def powers(text: str) -> Powers | None:
    """None for what has not the form of a unit. All that follows a slash divides.

    >>> powers("kW/m²·°C")
    [('kW', 1.0), ('m', -2.0), ('degC', -1.0)]
    """
    if not text.strip() or len(text) > MAX_LENGTH:
        return None
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-").strip()
    if text in _PURE_NUMBERS:
        return []
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    tokens = list(_TOKEN.finditer(text))
    if sum(len(token[0]) for token in tokens) != len(text):
        return None
    try:
        found = _product(iter(tokens), is_nested=False)
    except ValueError:
        return None
    return found if found and all(abs(power) <= MAX_POWER for _, power in found) else None


def other_reading(unit: Powers) -> Powers:
    """What a lab may mean, if the dimension as written does not fit: C for °C, W/mK, Wm-2, Amps."""
    found: Powers = []
    for name, power in unit:
        if power < 0 and re.fullmatch(r"[a-z]+K", name):
            found += [(name[:-1], -1.0), ("K", power)]
        elif match := re.fullmatch(r"([kM]?[WSJN])([mΩ])", name):
            found += [(match[1], 1.0), (match[2], power)]
        elif name.lower() == "amps":
            # Pint would take it for attometres per second.
            found.append(("A", power))
        else:
            found.append((f"deg{name}" if name in ("C", "F") else name, power))
    return found


def _product(tokens: Iterator[re.Match[str]], is_nested: bool) -> Powers:
    found: Powers = []
    sign = 1.0
    for token in tokens:
        power = float(token["power"] or 1)
        if token["sign"] == "/":
            sign = -1.0
        elif token["sign"] == "(":
            found += [(name, sign * own) for name, own in _product(tokens, is_nested=True)]
        elif token["name"] == ")":
            if not is_nested:
                raise ValueError("a bracket closes that was not opened")
            return [(name, power * own) for name, own in found]
        elif token["name"]:
            found.append((token["name"], sign * power))
    if is_nested:
        raise ValueError("a bracket is left open")
    return found
