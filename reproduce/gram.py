"""The error of a sample at t = 0 from the overlaps of all its pairs, which assumes nothing."""

import numpy as np

from reproduce.number_basis import Array, Terms

#: The Gram matrix is summed in square tiles of this side, which fit the processor's cache.
_TILE = 160


def errors(terms: Terms) -> Array:
    """‖ψ_n − ψ₀‖ (N,) of the first n terms, for each n. The work grows as N².

    With c = w·e^(−|α|²/2), two terms overlap by exp(ln c̄_i + ln c_j + ᾱ_i·α_j). The real and
    imaginary parts of that exponent are each one matrix product.
    """
    alpha, weights = terms
    log_c, one = np.log(weights) - (np.abs(alpha) ** 2).sum(axis=0) / 2, np.ones(len(weights))
    left, right = np.vstack([alpha, log_c, one]), np.vstack([alpha, one, log_c])
    modulus, half_angle = (np.vstack([x.real, x.imag]).T.copy() for x in (left, 0.5j * left))
    columns = np.vstack([right.real, right.imag])
    # What each term adds to the squared norm of the sum before it.
    added = np.abs(weights) ** 2
    for i in range(0, len(weights), _TILE):
        rows = slice(i, i + _TILE)
        for j in range(0, i + 1, _TILE):
            tile = columns[:, j : j + _TILE]
            real = _exp_cos(modulus[rows] @ tile, half_angle[rows] @ tile)
            added[rows] += 2 * (np.tril(real, -1) if i == j else real).sum(axis=1)
    sizes = np.arange(1, len(weights) + 1)
    return np.sqrt(added.cumsum() / sizes**2 - 2 * np.exp(log_c).real.cumsum() / sizes + 1)


def _exp_cos(x: Array, half_angle: Array) -> Array:
    """eˣ·cos(2·half_angle), overwriting both. NumPy can vectorise tan, but not cos."""
    cos = np.square(np.tan(half_angle, out=half_angle), out=half_angle)
    cos += 1
    np.divide(2, cos, out=cos)
    cos -= 1
    return np.multiply(np.exp(x, out=x), cos, out=x)
