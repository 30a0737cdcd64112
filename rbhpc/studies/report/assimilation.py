"""What `rbhpc assimilate` has learnt, as tables: each a title, a header and rows."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...core.digits import supported

Listing = tuple[str, list[str], list[list[Any]]]


def assimilation_tables(study: Mapping[str, Any]) -> Iterator[Listing]:
    if parameters := study["parameters"]:
        checks = study["convergence"]
        verdict = "converged" if checks["has_converged"] else "NOT converged"
        yield (
            f"Parameters, from {study['rows']} rows ({verdict} in {checks['steps']} steps)",
            ["parameter", "mean", "95 % from", "to", "unit", "effective samples", "R-hat"],
            [
                [
                    name,
                    *_interval(own),
                    own["unit"],
                    _figure(own["effective_samples"], 0),
                    _figure(own["r_hat"], 3),
                ]
                for name, own in parameters.items()
            ],
        )
    if len(parameters) > 1:
        rows = [
            [name, *(_figure(x, 2) for x in row.values())]
            for name, row in study["correlations"].items()
        ]
        yield "Correlations", ["", *parameters], rows
    sensors = study["sensors"]
    rates = list(next(iter(sensors.values()))["rates"])
    units = study["units"]["parameters"]
    yield (
        "Sensors (± one deviation)",
        [
            "sensor",
            "misfit",
            "gain",
            "bend at the largest reading",
            *(f"times d{name}/dt" for name in rates),
        ],
        [
            [
                name,
                _figure(own["misfit"], 2),
                _spread(own.get("gain")),
                _spread(own.get("bend")),
                *(
                    f"{_spread(factor)} {_rate_unit(own['unit'], units[rate])}"
                    for rate, factor in own["rates"].items()
                ),
            ]
            for name, own in sensors.items()
        ],
    )
    place = ", ".join(
        f"{name}={value:.6g} {units[name]}".rstrip() for name, value in study["at"].items()
    )
    yield (
        f"Predictions{f' at {place}' if place else ''}, with the model's error",
        ["output", "mean", "95 % from", "to", "unit", "the model's error"],
        [
            [
                name,
                *_interval(own),
                own["unit"],
                "of the reduction alone" if own["total_error_kind"] == "unknown" else "total",
            ]
            for name, own in study["predictions"].items()
        ],
    )
    if others := study.get("other_rows"):
        yield (
            "The other rows",
            ["sensor", "readings", "in their 95 % interval", "worst miss", "unit"],
            [
                [
                    name,
                    own["compared"],
                    own["in_interval"],
                    own["worst_miss"],
                    sensors[name]["unit"],
                ]
                for name, own in others["sensors"].items()
            ],
        )


def _rate_unit(of_sensor: str, of_input: str) -> str:
    """Of the factor that turns an input's change per second into a reading.

    >>> _rate_unit("V", "A"), _rate_unit("K", "l/s"), _rate_unit("", "")
    ('V s/A', 'K s/(l/s)', 's')
    """
    divisor = of_input if of_input.isalnum() else f"({of_input})"
    return f"{of_sensor} s".lstrip() + (f"/{divisor}" if of_input else "")


def _number(value: float | None) -> float:
    """JSON has null for NaN."""
    return float("nan") if value is None else float(value)


def _figure(value: float | None, decimals: int) -> str:
    return f"{_number(value):.{decimals}f}"


def _interval(summary: Mapping[str, Any]) -> list[str]:
    low, high = map(_number, summary["interval"])
    return [supported(own, (high - low) / 2) for own in (_number(summary["mean"]), low, high)]


def _spread(summary: Mapping[str, float] | None) -> str:
    if summary is None:
        return "-"
    return f"{supported(summary['mean'], summary['deviation'])} ± {summary['deviation']:.2g}"
