"""A molecule's vibrational levels. docs/levels.md explains the methods.

`levels.py` has the entry point. `levels_problem.py` finds the `well.py`, and chooses a solver.

Without trajectories (`direct.py`), that is a `sinc_grid.py` over the `landscape.py`, or a
`diagonalisation.py` of H as a `ladder.py` operator. `molecular.py` adds what only molecules have.

With them, `settings.py` makes every choice for the `hamiltonian.py`, the run sums `signals.py`, and
`estimator.py` turns those into levels. `perturbation.py` and `well_errors.py` serve both ways.
"""
