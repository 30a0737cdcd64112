"""`rbhpc uq`"""

from typing import Annotated

from typer import Option

from ..core.errors import require, require_extra
from .common import launch
from .common.options import (
    AsJson,
    FixedInputs,
    ModelFile,
    OutputFile,
    Seed,
    Threads,
    parse_inputs,
    protect_inputs,
)
from .common.printing import write_study

# A day's work for a core. The sums of the blocks, which are kept, then take hundreds of megabytes.
MAX_SAMPLES = 10**11


def command(
    path: ModelFile,
    distributions: Annotated[
        list[str] | None,
        Option(
            "--dist", metavar="NAME=KIND(...)", help="As in 'h=normal(8e4,3e3)'. Default: uniform."
        ),
    ] = None,
    mu: FixedInputs = None,
    samples: Annotated[
        int,
        Option(
            max=MAX_SAMPLES, help="With --sobol, each costs two more than there are parameters."
        ),
    ] = 100_000,
    seed: Seed = 0,
    quantiles: Annotated[
        list[float] | None,
        Option("--quantile", metavar="LEVEL", help="Default: 0.01, 0.2, 0.5, 0.8, 0.99."),
    ] = None,
    thresholds: Annotated[
        list[str] | None,
        Option("--threshold", metavar="OUTPUT=VALUE", help="The probability of passing it."),
    ] = None,
    sobol: Annotated[
        bool, Option("--sobol", help="Add first-order and total Sobol indices.")
    ] = False,
    threads: Threads = None,
    output: OutputFile = None,
    as_json: AsJson = False,
) -> None:
    """Propagate uncertain inputs. Under mpirun, the ranks share the samples."""
    require_extra("studies", "scipy", "openturns")
    from ..online.storage.model_file import load
    from ..studies.arguments import output_value
    from ..studies.uncertainty.monte_carlo import QUANTILES, uncertainty

    protect_inputs([output], [path])
    given = {
        name.strip(): text
        for name, _, text in (item.partition("=") for item in distributions or ())
    }
    require(len(given) == len(distributions or ()), "--dist names a parameter twice.")
    limits = [
        pair for text in thresholds or () for pair in parse_inputs([text], "--threshold").items()
    ]
    with launch.ranks() as comm:
        model = load(path, comm)
        named = {model.space.names[model.space.index(name)]: text for name, text in given.items()}
        require(len(named) == len(given), "--dist names a parameter twice.")
        study = uncertainty(
            model,
            named,
            model.space.given(parse_inputs(mu)),
            samples=samples,
            seed=seed,
            quantiles=quantiles or QUANTILES,
            thresholds=[(name, output_value(model, name, value)) for name, value in limits],
            sobol=sobol,
            comm=comm,
            threads=threads or (comm and 1),
        )
    write_study(study, output, as_json)
