"""The paper's subject: densities, points, variance formulas and trajectory counts."""
