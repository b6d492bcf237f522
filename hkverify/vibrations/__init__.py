"""A molecule's vibrational levels. docs/levels.md explains the method.

`levels.py` has the entry point and the observable. Before the run, `well.py` finds the normal modes
and the `hamiltonian.py` in them, and `settings.py` makes every choice. After it, `estimator.py`
turns the sums into levels, and `well_errors.py` adds the errors from tunnelling and from a table.
"""
