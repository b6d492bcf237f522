"""Molecules: potentials of atoms in space, and the files that other programs write of them."""
