"""A mesh on many ranks: each reads a block, gets its cells, and answers for those."""
