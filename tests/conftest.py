import os
import tempfile

import pytest
import support.defaults  # noqa: F401
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RBHPC_CACHE"] = folder
        yield


@pytest.fixture
def root_model(tmp_path):
    """The file of a model with the inputs a and b, and the output root = b √a."""
    from support.synthetic import square_root_model

    from rbhpc import save

    save(square_root_model(), tmp_path / "root.h5")
    return tmp_path / "root.h5"
