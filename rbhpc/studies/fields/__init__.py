"""Solutions on the mesh, as files for ParaView and as pictures."""
