import h5py
import numpy as np
import pytest
from support.files import tamper
from support.synthetic import SPACE, random_model

import rbhpc
from rbhpc.core import sampling
from rbhpc.online.storage.model_file import FORMAT_VERSION, sealed


def test_a_saved_model_answers_the_same(tmp_path):
    model, points = random_model(2), sampling.random(SPACE, 20)
    rbhpc.save(model, tmp_path / "m.h5")
    loaded = rbhpc.load(tmp_path / "m.h5")
    assert np.array_equal(loaded.evaluate(points).rows, model.evaluate(points).rows)
    assert loaded.space == model.space
    assert [path.name for path in tmp_path.iterdir()] == ["m.h5"]
    with h5py.File(tmp_path / "m.h5") as file:
        assert file.attrs["format_version"] == FORMAT_VERSION


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[:-100], "truncated or corrupt"),
        (lambda content: content[:2000] + bytes([content[2000] ^ 1]) + content[2001:], "checksum"),
        (
            lambda content: content.replace(b"format %d\n" % FORMAT_VERSION, b"format 9\n"),
            "format 9.*Upgrade",
        ),
        (lambda content: b"", "not an rbhpc model"),
        (lambda content: sealed(content[:600]), "malformed"),
    ],
)
def test_damaged_files_are_refused(root_model, damage, message):
    root_model.write_bytes(damage(root_model.read_bytes()))
    with pytest.raises(rbhpc.InputError, match=message):
        rbhpc.load(root_model)


WEIGHTS = "reduction.predictor.weights"


def replace_weights(make):
    def change(file, _):
        del file[WEIGHTS]
        make(file)

    return change


def virtual(file):
    layout = h5py.VirtualLayout((1, 1), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "data", (1, 1))
    file.create_virtual_dataset(WEIGHTS, layout)


def output_expression(nodes):
    return lambda _, manifest: manifest["outputs"][0].update(expression=nodes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            replace_weights(lambda f: f.update({WEIGHTS: h5py.ExternalLink("other.h5", "/a")})),
            "link",
        ),
        (replace_weights(lambda f: f.update({WEIGHTS: h5py.SoftLink("/manifest")})), "link"),
        (
            replace_weights(
                lambda f: f.create_dataset(WEIGHTS, (1, 1), "f8", external=[("other", 0, 8)])
            ),
            "plain",
        ),
        (replace_weights(virtual), "plain"),
        (
            replace_weights(lambda f: f.create_dataset(WEIGHTS, data=[[1.0]], compression="gzip")),
            "plain",
        ),
        (
            replace_weights(lambda f: f.create_dataset(WEIGHTS, (10**6, 10**6), "f8")),
            "sizes are false",
        ),
        (replace_weights(lambda f: f.create_dataset(WEIGHTS, data=np.ones((1, 5)))), "wrong size"),
        (replace_weights(lambda f: f.create_dataset(WEIGHTS, data=[[np.nan]])), "not finite"),
        (lambda _, m: m["reduction"]["system"]["fields"][0].update(size=10**9), "shape"),
        (lambda _, m: m["reduction"]["system"]["residual"][0].update(test=-1), "absent"),
        (lambda _, m: m["reduction"].update(type="os.system"), "format requires"),
        (output_expression([["__import__", 0]]), "unknown node"),
        (output_expression([["sin", 0]]), "unknown node"),
        (output_expression([["symbol", "quantity", 7]]), "does not define"),
        (
            output_expression([["symbol", "parameter", 0]] + [["sin", i] for i in range(3000)]),
            "too deeply",
        ),
    ],
)
def test_hostile_files_are_refused(root_model, change, message):
    tamper(root_model, change)
    with pytest.raises(rbhpc.InputError, match=message):
        rbhpc.load(root_model)


def test_a_failed_write_keeps_the_old_model(root_model, monkeypatch):
    before = root_model.read_bytes()

    def disk_full(_):
        raise OSError(28, "")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(rbhpc.InputError, match="No space left"):
        rbhpc.save(random_model(0), root_model)
    assert root_model.read_bytes() == before
    assert list(root_model.parent.iterdir()) == [root_model]
