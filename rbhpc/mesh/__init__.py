"""Meshes: their groups, their faces, and their distribution over the ranks."""
