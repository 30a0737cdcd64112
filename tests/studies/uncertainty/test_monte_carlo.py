import json

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import processes
from support.synthetic import formula_model, ishigami_model, square_root_model

import rbhpc
from rbhpc.core.expressions import call
from rbhpc.studies.uncertainty.monte_carlo import uncertainty
from rbhpc.studies.uncertainty.order_statistics import Window
from rbhpc.studies.uncertainty.statistics import rank_interval

# Ishigami's function with a = 7 and b = 0.1 has these in closed form.
VARIANCE = 13.8446
FIRST, TOTAL = (0.3139, 0.4424, 0.0), (0.5576, 0.4424, 0.2437)


def holds(statistic, exact):
    return statistic["interval"][0] <= exact <= statistic["interval"][1]


def test_sobol_indices_match_ishigamis():
    output = uncertainty(ishigami_model(), samples=200_000, sobol=True)["outputs"]["y"]
    assert [item["first"]["value"] for item in output["sobol"].values()] == pytest.approx(
        FIRST, abs=0.01
    )
    assert [item["total"]["value"] for item in output["sobol"].values()] == pytest.approx(
        TOTAL, abs=0.01
    )
    assert (output["mean"]["value"], output["std"]["value"]) == pytest.approx(
        (3.5, VARIANCE**0.5), abs=0.02
    )
    low, high = output["sobol"]["a"]["first"]["model_range"]
    assert low < output["sobol"]["a"]["first"]["value"] < high < low + 0.002


def test_sampling_intervals_hold_the_exact_values_nineteen_times_in_twenty():
    model, normal = ishigami_model(), stats.norm(0.3, np.hypot(2 * 0.2, 0.3))
    hits = []
    for seed in range(60):
        given = {"a": "normal(0.1, 0.2)", "b": ot.Normal(0.1, 0.3)}
        study = uncertainty(
            model,
            given,
            {"c": 0},
            samples=2000,
            seed=seed,
            quantiles=[0.9],
            thresholds=[("line", 1.0)],
            sobol=True,
        )
        line = study["outputs"]["line"]
        found = (
            line["mean"],
            line["std"],
            *line["quantiles"],
            *line["exceedance"],
            *line["sobol"]["a"].values(),
        )
        hits.append(
            list(map(holds, found, (0.3, 0.5, normal.ppf(0.9), normal.sf(1.0), 0.64, 0.64)))
        )
    assert (np.mean(hits, axis=0) >= 0.85).all() and 0.92 <= np.mean(hits) <= 0.985
    assert np.diff(line["mean"]["model_range"]) == pytest.approx(2e-3)
    assert np.diff(line["quantiles"][0]["model_range"]) == pytest.approx(2e-3, abs=2e-4)


def test_two_ranks_give_the_study_of_one(tmp_path):
    rbhpc.save(ishigami_model(), tmp_path / "m.h5")
    arguments = (
        "uq",
        tmp_path / "m.h5",
        "--samples",
        5000,
        "--sobol",
        "--threshold",
        "y=10",
        "--dist",
        "a=triangular(-1,0,2)",
    )
    assert processes.rbhpc_json(*arguments) == json.loads(
        processes.rbhpc(*arguments, "--json", ranks=2).stdout
    )
    assert "Sobol total, c" in processes.rbhpc(*arguments).stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal(0, 3)", "outside the model's range"),
        ("norml(0,1)", "Did you mean 'normal'"),
        ("normal(0)", "Write normal"),
        ("normal(0,-1)", "no distribution"),
    ],
)
def test_bad_distributions_are_refused(text, message):
    with pytest.raises(rbhpc.InputError, match=message):
        uncertainty(ishigami_model(), {"a": text})


def test_a_study_does_not_pass_over_queries_that_failed():
    with pytest.raises(rbhpc.NumericalError, match="no answer for"):
        uncertainty(square_root_model(), samples=200)


def test_a_model_is_an_openturns_function():
    function = rbhpc.openturns_function(ishigami_model(), {"c": 1.0})
    assert list(function.getInputDescription()) == ["a", "b"]
    assert function([0.5, 0.0])[0] == pytest.approx(1.1 * np.sin(0.5))
    np.testing.assert_allclose(
        function.gradient([0.5, 0.0]), [[1.1 * np.cos(0.5), 2], [0, 1]], atol=1e-12
    )
    assert ot.Function(function)(ot.Sample([[1.0, 1.0]] * 3)).getSize() == 3


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("normal(5, 2)", stats.norm(5, 2)),
        ("lognormal(4, 2)", stats.lognorm(np.log(1.25) ** 0.5, scale=4 / 1.25**0.5)),
        ("loguniform(2, 8)", stats.loguniform(2, 8)),
        ("triangular(1, 2, 9)", stats.triang(1 / 8, 1, 8)),
        ("beta(2, 5, 1, 9)", stats.beta(2, 5, 1, 8)),
    ],
)
def test_each_distribution_is_scipys_cut_to_the_box(text, law):
    study = uncertainty(formula_model({"x": (1, 9)}, y=lambda x: x), {"x": text}, samples=20_000)
    assert study["outputs"]["y"]["mean"]["value"] == pytest.approx(
        law.expect(lb=1, ub=9, conditional=True), abs=0.04
    )
    assert study["inputs"]["x"]["cut_mass"] == pytest.approx(law.cdf(1) + law.sf(9), abs=1e-9)


def test_a_quantile_is_exact_over_nine_decades():
    model = formula_model({"x": (-4.5, 4.5)}, y=lambda x: call("power", 10, x))
    for item in uncertainty(model)["outputs"]["y"]["quantiles"]:
        assert item["value"] == pytest.approx(10 ** (9 * item["level"] - 4.5), rel=0.15)
        assert 0 < item["interval"][0] < item["value"] < item["interval"][1]


@pytest.mark.parametrize("level", [1e-5, 0.01, 0.5, 0.999])
@pytest.mark.parametrize("digits", [0, 300])
def test_few_kept_samples_give_the_order_statistics_of_all(level, digits):
    """Rounded to whole numbers, most samples tie."""
    samples = np.random.default_rng(0).lognormal(0, 3, 600_000).round(digits)
    windows = [Window(level) for _ in range(3)]
    for number, block in enumerate(np.split(samples, 60)):
        windows[number % 3].add(block)
    whole, ordered = Window.joined(windows), np.sort(samples)
    for rank in (*rank_interval(len(samples), level), np.ceil(level * len(samples))):
        assert whole.ranked(rank) == ordered[int(rank) - 1]
    assert max(len(window.values) for window in windows) < 5000
