import numpy as np
import pytest
from mpi4py import MPI
from support.processes import python

from rbhpc import NumericalError
from rbhpc.offline.bases.interpolation import Interpolant, train

X = np.linspace(-1, 1, 201)
TRAINING = np.linspace(0, 3, 40)[:, None]


def trained(function, max_size, tolerance=0.0):
    interpolant = Interpolant(MPI.COMM_SELF, X, "g", max_size)
    train(interpolant, function, TRAINING, tolerance)
    return interpolant


def test_a_coefficient_of_rank_two_stops_at_two_terms():
    interpolant = trained(lambda mu: np.sin(X + mu), max_size=5)
    assert len(interpolant) == 2
    assert np.abs(interpolant.remainder(np.sin(X + 0.123))).max() < 1e-14


def test_a_coefficient_may_be_zero_at_first_or_always():
    interpolant = Interpolant(MPI.COMM_SELF, X, "g", 5)
    assert [interpolant.extend(np.sin(mu * X), 1e-9) for mu in (0, 1, 1, 2)] == [
        False,
        True,
        False,
        True,
    ]
    assert len(trained(lambda mu: mu * X, max_size=5)) == 1
    assert len(trained(lambda mu: 0 * X, max_size=5)) == 0


def test_a_smooth_coefficient_converges_exponentially():
    interpolant = trained(lambda mu: np.exp(mu * X), max_size=50, tolerance=1e-10)
    assert len(interpolant) <= 12
    assert np.abs(interpolant.remainder(np.exp(1.234 * X))).max() < 1e-9


def test_a_coefficient_that_is_not_finite_is_named():
    with pytest.raises(NumericalError, match="coefficient g is not finite"):
        trained(lambda mu: np.where(mu < X, np.nan, 1.0), max_size=5)


def test_ranks_choose_the_same_points_among_ties():
    """An even function ties everywhere; one of the three ranks has no point at all."""
    script = """
        import numpy as np
        from mpi4py import MPI
        from rbhpc.offline.bases.interpolation import Interpolant, train
        comm, x = MPI.COMM_WORLD, np.linspace(1, -1, 201)
        if comm.size > 1:
            x = [x[:90], x[:0], x[90:]][comm.rank]
        interpolant = Interpolant(comm, x, "g", 6)
        train(interpolant, lambda mu: np.cos(mu * x), np.linspace(0, 9, 40)[:, None], 1e-12)
        chosen = interpolant.at_points(x)
        if comm.rank == 0:
            print(chosen.tolist())
    """
    assert python(script).stdout == python(script, ranks=3).stdout != ""
