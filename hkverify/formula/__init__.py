"""Formulas: parsing, derivatives and Gaussian averages."""
