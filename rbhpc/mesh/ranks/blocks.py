"""Give each rank its block of a mesh's nodes and cells."""

from contextlib import suppress

from ...core.errors import InputError
from ...core.parallel import Comm, on_root
from ..mesh_data import Block
from ..sources import Converted, Source


def own_block(comm: Comm, source: Source | None) -> Block:
    """`source` is rank 0's. Each rank that sees its file reads that; rank 0 serves the others in turn."""
    address = on_root(
        comm, lambda: (source.path, source.fingerprint) if isinstance(source, Converted) else None
    )
    block: Block | InputError | None = None
    if source is not None:
        block = _attempt(source, 0, comm.size)
    elif address is not None:
        with suppress(InputError), Converted(address[0]) as own:
            if own.fingerprint == address[1]:
                block = own.block(comm.rank, comm.size)
    lacking = [rank for rank, lacks in enumerate(comm.allgather(block is None)) if lacks]
    if block is None:
        block = comm.recv(source=0)
    elif source is not None:
        for rank in lacking:
            comm.send(_attempt(source, rank, comm.size), rank)
    for failure in filter(None, comm.allgather(block if isinstance(block, InputError) else None)):
        raise failure
    assert isinstance(block, Block)
    return block


def _attempt(source: Source, index: int, count: int) -> Block | InputError:
    try:
        return source.block(index, count)
    except InputError as error:
        return error
