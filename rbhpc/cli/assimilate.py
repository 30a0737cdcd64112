"""`rbhpc assimilate`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..core.errors import NumericalError, require, require_extra
from .common import launch
from .common.options import (
    AsJson,
    CaseOfModel,
    Columns,
    FixedInputs,
    ModelFile,
    OutputFile,
    Seed,
    Sheet,
    Threads,
    parse_inputs,
    parse_lookup,
    parse_pairs,
    protect_inputs,
)
from .common.printing import write_study

Texts = list[str] | None
# The first puts a mean within 3 % of a deviation. The second is 25 times what a Gaussian posterior needs.
SAMPLES, STEPS = 1000, 5000


def command(
    path: ModelFile,
    data: Annotated[
        Path | None,
        Option(
            metavar="RECORD",
            help="A row per measurement. The parameters that it lacks are unknown.",
        ),
    ] = None,
    mu: FixedInputs = None,
    sensors: Annotated[
        Texts,
        Option(
            "--sensor",
            metavar="NAME=FORMULA",
            help="A sensor that is no single output, as in 'U_34=U_3+U_4'.",
        ),
    ] = None,
    noises: Annotated[
        Texts,
        Option(
            "--noise", metavar="SENSOR=SIGMA", help="A standard deviation. SENSOR may hold a *."
        ),
    ] = None,
    gains: Annotated[
        Texts,
        Option(
            "--gain",
            metavar="SENSOR=SHARE",
            help="Learn a gain, whose deviation beforehand is SHARE.",
        ),
    ] = None,
    bends: Annotated[
        Texts,
        Option(
            "--bend",
            metavar="SENSOR=SHARE",
            help="Also a gain that grows with the reading, by about SHARE.",
        ),
    ] = None,
    rates: Annotated[
        Texts,
        Option(
            "--rate",
            metavar="INPUT",
            help="Learn each sensor's response to this input's rate of change.",
        ),
    ] = None,
    priors: Annotated[
        Texts,
        Option(
            "--prior", metavar="NAME=KIND(...)", help="As in 'h=normal(8e4,3e3)'. Default: uniform."
        ),
    ] = None,
    rows: Annotated[
        str,
        Option(
            metavar="FIRST:END", help="Calibrate on these, counted from 0, and predict the others."
        ),
    ] = ":",
    at: Annotated[
        Texts,
        Option(
            "--at",
            metavar="NAME=VALUE",
            help="Where to predict the outputs. Default: the last row used.",
        ),
    ] = None,
    follow: Annotated[
        Path | None,
        Option(metavar="LIVE", help="Then check each row of this file or pipe (-) as it arrives."),
    ] = None,
    alarm: Annotated[
        float | None,
        Option(metavar="DEVIATIONS", help="How far off --follow flags a reading. Default: 5."),
    ] = None,
    samples: Annotated[
        int, Option(min=100, max=10**6, help="Effective samples to reach.")
    ] = SAMPLES,
    steps: Annotated[int, Option(min=20, max=10**5, help="Of each walker, at most.")] = STEPS,
    place: Annotated[
        int | None, Option(metavar="N", help="Choose the places of N point sensors for a field.")
    ] = None,
    points: Annotated[
        Path | None,
        Option(metavar="READINGS", help="Estimate a field from a row per point sensor."),
    ] = None,
    field: Annotated[str | None, Option(metavar="NAME", help="For --place and --points.")] = None,
    case: CaseOfModel = None,
    seed: Seed = 0,
    threads: Threads = None,
    columns: Columns = None,
    sheet: Sheet = None,
    output: OutputFile = None,
    as_json: AsJson = False,
) -> None:
    """Learn from measurements: unknown parameters, or a field. Predict the rest, and watch new rows."""
    require(
        [data, points, place].count(None) == 2,
        "Give one of --data RECORD, --points READINGS and --place N.",
    )
    protect_inputs([output], [path, data, follow, points])
    if data is None:
        from .queries.point_sensors import FieldRequest, answer_field

        of_records = {
            "--sensor": sensors,
            "--noise": noises,
            "--gain": gains,
            "--bend": bends,
            "--rate": rates,
            "--prior": priors,
            "--at": at,
            "--follow": follow,
            "--alarm": alarm,
            "--threads": threads,
            "--rows": rows != ":",
            "--samples": samples != SAMPLES,
            "--steps": steps != STEPS,
        }
        foreign = of_records if points else of_records | {"--column": columns, "--sheet": sheet}
        refused = ", ".join(option for option, is_given in foreign.items() if is_given)
        require(
            not refused,
            f"{'--points' if points else '--place'} does not take {refused}. "
            "--place takes --field, --mu, --seed and --case; --points takes --column and --sheet too.",
        )
        request = FieldRequest(path, case, field, parse_inputs(mu), seed, output, as_json)
        return answer_field(request, place, points, parse_lookup(columns, sheet))
    require(not (field or case), "--field and --case go with --place or --points.")
    require_extra("studies", "scipy", "emcee")
    from ..online.storage.model_file import load
    from ..studies.assimilation.calibration import Effort
    from ..studies.assimilation.study import assimilate, describe_skipped
    from .queries.measurements import Instruments, parse_rows, read_record, watch

    require(
        alarm is None or (follow and alarm > 0),
        "--alarm is a positive number, and goes with --follow.",
    )
    require(not follow or str(follow) == "-" or follow.exists(), f"{follow} does not exist.")
    model, window = load(path), parse_rows(rows)
    require(not (follow and model.time_grid), "--follow needs a steady model.")
    space = model.space
    instruments = Instruments(
        parse_pairs(sensors, "--sensor", "FORMULA"),
        parse_inputs(noises, "--noise"),
        parse_inputs(gains, "--gain"),
        parse_inputs(bends, "--bend"),
        [space.names[space.index(name)] for name in rates or ()],
    )
    given = parse_pairs(priors, "--prior", "KIND(...)")
    named = {space.names[space.index(name)]: text for name, text in given.items()}
    require(len(named) == len(given), "--prior names a parameter twice.")
    record = read_record(
        model, data, space.given(parse_inputs(mu)), instruments, parse_lookup(columns, sheet)
    )
    calibration, study = assimilate(
        model,
        record.sensors,
        record.rows,
        instruments.rates,
        window,
        named,
        space.given(parse_inputs(at, "--at")),
        Effort(samples, steps, seed, threads),
    )
    if skipped := describe_skipped(study["skipped"]):
        launch.note(f"Rows that were skipped: {skipped}.")
    if output or not follow:
        write_study(study, output, as_json)
    if calibration.chains and not calibration.chains.has_converged:
        raise NumericalError(
            f"The sampler has not converged in {steps} steps. Raise --steps, or add a --prior."
        )
    if follow:
        watch(calibration, record, follow, alarm, as_json)
