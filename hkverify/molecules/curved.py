"""Curved coordinates s, in which a molecule's potential is nearly a polynomial of low degree.

A bend moves an atom along a straight line in q, and so stretches its bond; and a stretch is a Morse
curve. Both take many powers of q. So let y = 1 − exp(−a Δr) for each bond, B = ∂y/∂q at the
minimum, and

    s = q + B⁺ (y(q) − B q),

where B⁺ is the inverse of B that costs the least harmonic energy. Then s = q to first order, and
B s is exactly y. That needs no angles, and so serves linear and planar molecules alike.

Points are rows (n, D) here, as NumPy's linear algebra takes them.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import Network, total
from hkverify.formula.networks import ONE, Builder, Indices, place_of
from hkverify.formula.polynomial import Polynomial, all_powers, factors_of, root_factorial
from hkverify.molecules.equilibrium import Equilibrium

#: The Morse parameter a in 1/bohr. Real bonds have 0.9 to 1.3, and the polynomial has the rest.
_DECAY = 1.0
#: Two atoms are bonded unless a third is nearer to both, by this factor. So each side of a ring of
#: three is a bond. A bond too many does no harm, as any smooth coordinates will do.
_NEARER = 1.1
#: In B⁺, no mode counts as softer than this share of the stiffest. A nearly free rotor would else
#: be turned round and round to set a bond's length.
_SOFTEST = 0.25
#: A mode is *floppy* if its zero-point motion turns some bond by more than this many radians, in
#: the root mean square. A straight line in q is then far from the circle that the atoms follow.
_FLOPPY = 0.2


def find_bonds(positions: Array) -> Array:
    """The pairs (bonds, 2) of neighbouring atoms. They always join the whole molecule."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    by_a_third = np.maximum(distances[:, None], distances).min(axis=2)
    return np.argwhere(np.triu(distances < _NEARER * by_a_third, 1))


class CurvedCoordinates:
    """s(q) for a molecule; or s = q if they are `straight`."""

    def __init__(self, equilibrium: Equilibrium, straight: bool = False) -> None:
        self.omega = equilibrium.omega
        first, second = find_bonds(equilibrium.positions).T
        #: A bond's vector is `vectors` (bonds, 3) + `axes` (bonds, 3, D) · q.
        self.vectors = equilibrium.positions[first] - equilibrium.positions[second]
        self.axes = equilibrium.axes[first] - equilibrium.axes[second]
        self.lengths = np.linalg.norm(self.vectors, axis=1)
        #: B (bonds, D) and B⁺ (D, bonds). A cage may have bonds that the others all but fix.
        self.slopes = self._bonds(np.zeros((1, len(self.omega))))[1][0]
        root = np.sqrt(self.omega.clip(min=_SOFTEST * self.omega.max()))
        self.inverse = (
            np.linalg.pinv(self.slopes / root, rtol=0.02) / root[:, None] * (not straight)
        )

    def _bonds(self, q: Array) -> tuple[Array, Array, Array]:
        """y (n, bonds), ∂y/∂q (n, bonds, D), and the lengths r (n, bonds)."""
        vectors = self.vectors + np.tensordot(q, self.axes, (1, 2))
        r = np.linalg.norm(vectors, axis=2)
        rest = np.exp(-_DECAY * (r - self.lengths))
        along = (vectors.swapaxes(0, 1) @ self.axes).swapaxes(0, 1)
        return 1 - rest, (_DECAY * rest / r)[..., None] * along, r

    def curve(self, q: Array) -> Array:
        """s (n, D)."""
        return np.asarray(q + (self._bonds(q)[0] - q @ self.slopes.T) @ self.inverse.T)

    def __call__(self, q: Array) -> tuple[Array, Array]:
        """s (n, D), and J = ∂s/∂q (n, D, D)."""
        return self.curve(q), np.eye(q.shape[1]) + self.inverse @ (self._bonds(q)[1] - self.slopes)

    def volume_slope(self, q: Array) -> Array:
        """∂ ln det J/∂q (n, D), which is Σ ∂²y/∂q² · J⁻¹B⁺ over the bonds."""
        y, slopes, r = self._bonds(q)
        columns = np.linalg.solve(self(q)[1], self.inverse)
        first = _DECAY * (1 - y)  # dy/dr
        moves = np.einsum("bik,nkb->nbi", self.axes, columns, optimize=True)
        across = np.einsum("nbi,bik->nk", (first / r)[..., None] * moves, self.axes, optimize=True)
        along = np.einsum("nbk,nkb->nb", slopes, columns) * (1 / r + _DECAY) / first
        return np.asarray(across - np.einsum("nb,nbk->nk", along, slopes))

    def straightened(self, s: Array) -> tuple[Array, Array]:
        """The reverse, by Newton's method: which of the points s have a q, and q for those."""
        found = np.flatnonzero((s @ self.slopes.T).max(axis=1) < 0.95)  # at y = 1 a bond breaks
        q = s[found]
        for _ in range(8):  # from a tenth of a width, five steps reach the last digit
            reached, jacobians = self(q)
            misses = s[found] - reached
            is_near = np.abs(misses).max(axis=1) < 10  # or it has passed the end of a bond's circle
            step = np.linalg.solve(jacobians[is_near], misses[is_near, :, None])[..., 0]
            found, q = found[is_near], q[is_near] + step.clip(-2, 2)
        is_reached = np.abs(step).max(axis=1) < 1e-6
        return found[is_reached], q[is_reached]

    @property
    def floppiness(self) -> Array:
        """(D,): above 1 for a floppy mode."""
        turns = np.linalg.norm(np.cross(self.vectors[..., None], self.axes, axis=1), axis=1)
        return np.asarray((turns / self.lengths[:, None] ** 2).max(axis=0) * 0.5**0.5 / _FLOPPY)

    def derivatives(self) -> tuple[Array, Array]:
        """The second and third derivatives of y at the minimum: (bonds, D, D), (bonds, D, D, D)."""
        a, r = _DECAY, self.lengths[:, None, None]
        first = self.slopes / a  # those of the length r
        along = np.einsum("bi,bj->bij", first, first)
        second = (np.einsum("bxi,bxj->bij", self.axes, self.axes) - along) / r
        # The third derivative of r is −3 r″r′/r, in the symmetric sense.
        third = np.einsum("bij,bk->bijk", a**3 * along - 3 * a * (1 / r + a) * second, first)
        return a * second - a**2 * along, _symmetric(third, axes=3)

    def carried(self, constants: Mapping[Indices, float]) -> Polynomial:
        """The quartic polynomial in s that has the cubic and quartic derivatives `constants` in q.

        Programs leave out those of four different modes. They are then zero in s, not in q.
        """
        size = len(self.omega)
        cubic, quartic = np.zeros([size] * 3), np.zeros([size] * 4)
        for indices, phi in constants.items():
            for order in set(itertools.permutations(indices)):
                (cubic if len(indices) == 3 else quartic)[order] = phi
        # V = ½ ω s² + …, with s = q + S₂ q²/2 + S₃ q³/6. Its derivatives are matched in turn.
        s2, s3 = (np.tensordot(self.inverse, y, 1) for y in self.derivatives())
        stiff_s2 = self.omega[:, None, None] * s2
        cubic -= 3 * _symmetric(stiff_s2, axes=3)
        implied = 4 * self.omega[:, None, None, None] * s3
        implied += np.tensordot(3 * stiff_s2 + 6 * cubic, s2, (0, 0))
        quartic -= _symmetric(implied, axes=4)

        powers = all_powers(size, 4)
        if not any(len(set(indices)) == 4 for indices in constants):
            powers = powers[np.count_nonzero(powers, axis=1) < 4]
        return taylor_series(powers, [np.diag(self.omega), cubic, quartic])

    def network(self, polynomial: Network) -> Network:
        """That of V(s(q)), from that of V(s), by the chain rule.

        With t = ∂(r²/2)/∂q, a bond has ∂y = c₁ t and ∂²y = c₁ ∂t + c₂ t tᵀ. Each line below
        appends sums of products, and names their places.
        """
        size, a = len(self.omega), _DECAY
        build = Builder(size)
        sums, one = build.sums, np.array([ONE])
        q = np.array([place_of(k) for k in range(size)])
        dt = np.einsum("bxi,bxj->bij", self.axes, self.axes)
        t0 = np.einsum("bx,bxi->bi", self.vectors, self.axes)

        t = sums((t0[..., None], one, one), (dt, q, one))
        squares = sums((self.lengths[:, None] ** 2, one, one), (t0, q, one), (1.0, t, q))[:, None]
        logarithms = build.function("log", squares[:, 0])[:, None]
        over_r = build.function("exp", sums((-0.5, logarithms, one)))[:, None]
        exponents = sums((a * self.lengths[:, None], one, one), (-a, squares, over_r))
        rest = build.function("exp", exponents)
        c1 = sums((a, rest[:, None], over_r))[:, None]
        factor = sums((-1.0, over_r, over_r), (-a, over_r, one))[:, None]  # c₂/c₁
        dy = sums((1.0, c1[..., None], t[..., None]))
        straight = np.eye(size) - self.inverse @ self.slopes
        jacobian = sums((straight[..., None], one, one), (self.inverse[:, None], dy.T, one))
        offset = self.inverse.sum(axis=1, keepdims=True)
        sums((offset, one, one), (straight, q, one), (-self.inverse, rest, one))  # s

        value, gradient, entries = np.split(build.apply(polynomial), [1, 1 + size])
        rows, columns = np.transpose(polynomial.entries)
        hessian = np.full((size, size), sums((np.zeros((1, 1)), one, one))[0])
        hessian[rows, columns] = hessian[columns, rows] = entries

        half = sums((1.0, hessian[:, None], jacobian.T))  # H J
        pulls = sums((self.inverse.T, gradient, one))[:, None]  # ∂V/∂y
        first = sums((1.0, pulls, c1))
        second = sums((1.0, sums((1.0, pulls, factor))[:, None, None], dy[..., None]))
        i, j = np.triu_indices(size)
        curved = sums(
            (1.0, jacobian.T[i], half.T[j]), (dt[:, i, j].T, first, one), (1.0, second.T[i], t.T[j])
        )
        outputs = np.concatenate([value, sums((1.0, jacobian.T, gradient)), curved])
        sums((1.0, outputs[:, None], one))
        return Network(size, tuple(build.stages), tuple(zip(i.tolist(), j.tolist(), strict=True)))


def _symmetric(tensor: Array, axes: int) -> Array:
    """The mean over all orders of its last few `axes`."""
    for last in range(2, axes + 1):  # symmetric in the last axes, and then in one more
        tensor = total(tensor.swapaxes(-last, -other) for other in range(1, last + 1)) / last
    return tensor


def taylor_series(powers: Array, derivatives: list[Array]) -> Polynomial:
    """The terms with those `powers` (K, D) of the series with these tensors of derivatives."""
    parts = []
    for tensor in derivatives:
        own = powers[powers.sum(axis=1) == tensor.ndim]
        values = tensor[tuple(factors_of(own).T)]
        parts.append(Polynomial(own, values / root_factorial(own) ** 2))
    return Polynomial.sum_of(parts)
