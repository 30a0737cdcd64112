"""Choose anchors greedily, so that every input has one that suits it."""

import numpy as np

from ....core.arrays import Array

# Each candidate is compared with each judge, and the kernel's memory holds a block for each.
MAX_CANDIDATES = 256
# Half the default training set, which is enough to rank candidates.
MAX_JUDGES = 1000


def candidates_and_judges(centre: Array, training: Array) -> tuple[Array, Array]:
    """Where anchors may be, the centre first; and the inputs by which they are judged."""
    # The training set ends with the corners of the box.
    judges = np.concatenate([training[: MAX_JUDGES - 64], training[MAX_JUDGES - 64 :][-64:]])
    return np.vstack([centre, training[: MAX_CANDIDATES - 1]]), judges


def choose(
    distances: Array, count: int, good_enough: float = 0.0, least_gain: float = 0.0
) -> list[int]:
    """Rows of `distances[candidate, judge]` that keep each judge's least distance small.

    The fourth power makes the worst judges count, without handing every anchor to a corner. An anchor must
    lower the mean distance by `least_gain`.
    """
    costs = distances**4
    chosen, reached = [0], costs[0]
    while len(chosen) < count and distances[chosen].min(axis=0).max() > good_enough:
        totals = np.minimum(costs, reached).sum(axis=1)
        best = int(np.argmax(totals <= totals.min() * (1 + 1e-9)))
        gains = (distances[chosen].min(axis=0) - distances[best]).clip(min=0)
        if best in chosen or gains.mean() < least_gain:
            break
        chosen.append(best)
        reached = np.minimum(reached, costs[best])
    return chosen
