"""Mutated model files are refused, or run. scripts/fuzz runs many more of them, with sanitizers on."""

import contextlib
import os
import random
import shutil
import warnings

import numpy as np
import pytest
from support.files import tamper
from support.processes import ROOT

import rbhpc
from rbhpc.core import sampling

ROUNDS = int(os.environ.get("RBHPC_FUZZ_ROUNDS", 15))
ODD_VALUES = [None, True, -1, 0, 1, 2, 7, 10**9, 10**30, -0.5, 1e308, "", "a", [], [0], [[]], {}]


def places(node):
    """Every (container, key) of a JSON tree."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def mutate_manifest(rng, _, manifest):
    found = list(places({key: value for key, value in manifest.items() if key != "record"}))
    (node, key), (other, other_key) = rng.sample(found, 2)
    if rng.random() < 0.15:
        del node[key]
    elif isinstance(other[other_key], dict | list) or rng.random() < 0.6:
        node[key] = rng.choice(ODD_VALUES)
    else:
        node[key] = other[other_key]


def mutate_array(rng, file, _):
    name = rng.choice(sorted(set(file) - {"manifest"}))
    old = np.atleast_1d(file[name][()])
    del file[name]
    file[name] = rng.choice(
        [old.T, old[1:], old[..., :0], old[None], old.ravel(), -old, 0 * old, np.sign(old) * 1e308]
    )


def use(path):
    model = rbhpc.load(path)
    points = sampling.random(model.space, 17)
    assert model.compiled.evaluate(points).status.shape == (17,)
    model.compiled.evaluate(points, tolerance=1e-3)
    model.compiled.gradients(points[:2])


# Each kind once; of format 1, the three whose objects lack the most fields.
FIXTURES = ROOT / "tests" / "fixtures"
ORIGINALS = [path for path in sorted(FIXTURES.glob("format2-*.h5")) if "-state" not in path.name]
ORIGINALS += [FIXTURES / f"format1-{kind}.h5" for kind in ("combined", "parabolic", "scm-dual")]


@pytest.mark.parametrize("original", ORIGINALS, ids=lambda path: path.stem)
def test_a_mutated_model_is_refused_or_runs(tmp_path, original):
    rng, path, accepted = random.Random(original.name), tmp_path / "m.h5", 0
    for _ in range(ROUNDS):
        shutil.copy(original, path)
        mutate = rng.choice([mutate_manifest, mutate_manifest, mutate_array])
        tamper(path, lambda *parts, mutate=mutate: mutate(rng, *parts))
        with contextlib.suppress(rbhpc.InputError), warnings.catch_warnings(action="ignore"):
            use(path)
            accepted += 1
    assert accepted < ROUNDS
