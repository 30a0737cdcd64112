"""Gmsh's session, and meshing a CAD file, a script or a generator's model with it."""
