"""Arithmetic alone: what a batch adds to an observable, and how sums become a value and an error.

Start at `observable.py`. The error bars come from the two formulas in `tally.py`.
"""
