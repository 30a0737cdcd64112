"""Numbers as text, with no more digits than their errors support."""

import math

# Of a value whose error is zero or unknown.
MAX_DIGITS = 10


def supported(value: float, error: float) -> str:
    """Down to the error's second digit.

    >>> supported(307.30151, 0.17), supported(3340.57, 140), supported(1.23456e-7, 3e-10)
    ('307.30', '3340', '1.2346e-07')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.{MAX_DIGITS}g}"
    last = math.floor(math.log10(error)) - 1
    rounded = round(value, -last) + 0.0
    first = math.floor(math.log10(abs(rounded))) if rounded else last
    if -5 < first < 6 and first - last < MAX_DIGITS:
        return f"{rounded:.{max(-last, 0)}f}"
    return f"{rounded:.{min(first - last, MAX_DIGITS - 1)}e}"


def rounded_up(error: float) -> str:
    """To two digits, and never less than it is.

    >>> rounded_up(0.1701), rounded_up(3e-7), rounded_up(math.nan)
    ('0.18', '3e-07', '-')
    """
    if not 0 < error < math.inf:
        return "-" if math.isnan(error) else f"{error:g}"
    text = f"{error:.1e}"
    nearest, exponent = float(text), int(text.partition("e")[2])
    return f"{nearest if nearest >= error else nearest + 10.0 ** (exponent - 1):g}"
