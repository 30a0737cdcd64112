"""Joining finished models by equations. It needs no finite element stack."""
