"""HL-31 beside a plateau of its run of 10 March 2017, and beside LNCMI's own 3D model of it."""

from rbhpc.core.digits import rounded_up

from .app import App, table

# By helix, in volts. The third tap was dead, so the fourth spans two helices.
MEASURED = (6.7, 8.1, 22.6, 13.2, 16.0, 17.7, 20.3, 22.9, 25.1, 27.1, 28.6, 26.1, 24.2)
TAPS = ((1,), (2,), (3, 4), *((number,) for number in range(5, 15)))
LNCMI = (
    6.82,
    8.26,
    10.17,
    12.81,
    13.45,
    16.13,
    17.79,
    20.85,
    23.03,
    26.37,
    28.47,
    28.82,
    27.50,
    24.32,
)
MEASURED_VOLTAGE, MEASURED_FIELD = 258.6, 27.970


def plateau(app: App) -> str:
    found = app.json("online")["outputs"]

    def row(names: list[str], measured: float, theirs: float | None, digits: int = 2) -> list[str]:
        value, error = (sum(found[name][key] for name in names) for key in ("value", "total_error"))
        return [
            " + ".join(f"`{name}`" for name in names),
            f"{value:.{digits}f}",
            rounded_up(error),
            f"{measured:.{digits - 1 if digits < 3 else digits}f}",
            f"{100 * (value / measured - 1):+.{digits - 1}f} %",
            "" if theirs is None else f"{theirs:.2f}",
        ]

    rows = [
        row([f"U_{number}" for number in tap], measured, sum(LNCMI[number - 1] for number in tap))
        for tap, measured in zip(TAPS, MEASURED, strict=True)
    ]
    rows += [row(["voltage"], MEASURED_VOLTAGE, sum(LNCMI)), row(["B0"], MEASURED_FIELD, None, 3)]
    header = "V, and T", "ours", "total error", "measured", "difference", "LNCMI's 3D model"
    return f"## Against the measured run\n\n    rbhpc online {app.name}.h5\n\n{table(header, rows)}"
