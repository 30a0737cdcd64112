"""What the entries of a linear problem's terms prove of them, with no matrix assembled."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....core.arrays import Array
from ....core.expressions import ONE, Expr
from ....problem.split import Term

# A symmetric matrix per term of the operator.
Block = Array
# Eigenvalues of a block with a unit diagonal, under this, are round-off: hundreds of roundings.
RANK_TOLERANCE = 1e-13


def tensor_blocks(terms: Sequence[Term]) -> list[Block] | None:
    """The symmetric parts of the terms, as constant matrices between a few atoms on each sub-domain.

    None if a coefficient varies within a sub-domain.
    """
    entries = defaultdict(list)
    for index, term in enumerate(terms):
        if term.coefficient or not all(_is_mask(entry.weight) for entry in term.entries):
            return None
        for entry, number in term.entries.items():
            key = entry.rule, entry.tag, entry.weight
            entries[key].append((index, entry.test or 0, entry.trial or 0, number))
    blocks = []
    for listed in entries.values():
        atom_count = 1 + max(max(test, trial) for _, test, trial, _ in listed)
        matrices = np.zeros((len(terms), atom_count, atom_count))
        for index, test, trial, number in listed:
            matrices[index, test, trial] += number / 2
            matrices[index, trial, test] += number / 2
        count, labels = connected_components(np.abs(matrices).sum(axis=0) > 0)
        blocks += [_on_its_range(matrices[:, labels == k][:, :, labels == k]) for k in range(count)]
    return [block for block in blocks if block.size]


def is_semidefinite_form(term: Term, sign: float) -> bool:
    """True only where it is proved: Firedrake's rules on simplices have positive weights."""
    blocks = tensor_blocks([term])
    return blocks is not None and all(
        np.linalg.eigvalsh(sign * _equilibrated(block)[0][0])[0] >= -RANK_TOLERANCE
        for block in blocks
    )


def _is_mask(weight: Expr) -> bool:
    if weight.operation == "multiply":
        return all(map(_is_mask, weight.arguments))
    return weight == ONE or weight.operation in ("less", "less_equal", "equal")


def _equilibrated(block: Block) -> tuple[Block, Array]:
    """Each atom in its own scale, and then each term; and the atoms' scales."""
    diagonal = np.abs(np.diagonal(block, axis1=1, axis2=2)).max(axis=0)
    scales = np.where(diagonal > 0, diagonal, np.abs(block).max(axis=(0, 1)) + 1e-300) ** -0.5
    scaled = block * scales * scales[:, None]
    return scaled / (np.abs(scaled).max(axis=(1, 2), keepdims=True) + 1e-300), scales


def _on_its_range(block: Block) -> Block:
    """Leave out what no term feels, such as the rotations in elasticity."""
    if not block.any():
        return block[:, :0, :0]
    scaled, scales = _equilibrated(block)
    _, values, directions = np.linalg.svd(np.concatenate(scaled))
    basis = directions[values > RANK_TOLERANCE * values[0]] * scales
    return block if len(basis) == block.shape[1] else basis @ block @ basis.T
