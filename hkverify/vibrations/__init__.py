"""A molecule's vibrational levels. docs/levels.md explains the method.

`molecule.py` is the entry point. Before the run, `well.py` finds the normal modes,
`anharmonicity.py` and `hamiltonian.py` express H in them, and `settings.py` makes every choice, with
`blocks.py` and `trial.py`. `matrix.py` is the observable. `estimator.py` turns its sums into levels.
"""
