"""Mesh generators. Each module has `build(**settings)`, which fills Gmsh's current model.

Its `cell_count(**settings)`, if any, lets a case refuse settings that would exhaust the memory.
"""
