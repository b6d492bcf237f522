"""A molecule's vibrational levels. docs/levels.md explains the method.

`molecule.py` is the entry point. Before the run, `well.py` finds the normal modes, and
`anharmonicity.py` and `hamiltonian.py` express H in them. `settings.py` makes every choice, with
`blocks.py` and `trial.py`. `matrix.py` is the observable, and `filtering.py` and `estimator.py`
turn its sums into levels. `well_errors.py` adds the errors from tunnelling and from a table, which
it finds in the `valleys.py` along the modes.
"""
