"""A real molecule as a potential. docs/real-molecules.md explains the method.

`molecule.py` has the entry point. Its data come from a calculator (`forces.py`) or from another
program's file (`record.py`). They give an `equilibrium.py` with its normal modes, and a
`surface.py`, which is a polynomial in `curved.py` coordinates. `kinetic.py` completes H in those.
"""
