"""The densities from which initial conditions are drawn.

Drawing z from a density ρ turns the Herman–Kluk integral into the mean of Eq. (18), in which
each trajectory has the weight r = ⟨g_z|ψ₀⟩/ρ of Eq. (21). Every ρ gives the same mean. It decides
the variance, Eq. (37), and so how many trajectories are needed.
"""

import re

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.states.state import Cloud, State
from hkverify.sampling.points import NormalSource
from hkverify.texts import AUTO, Description, did_you_mean


class GaussianDensity:
    """The density ρ_a ∝ |⟨g_z|ψ₀⟩|^(4/a) of a Gaussian ψ₀, for a ≥ 2; Eq. (41).

    The wavefunction's variance is finite for a > 2. With random points it is least at a = 4;
    Sobol points do better near a = 6. For other states than one Gaussian, this is a mixture of
    normal distributions with tails at least as heavy.

    Parameters
    ----------
    a : float
        The variances of q and p are in proportion to it. 2 is `Husimi`, and 4 `SqrtHusimi`.

    Raises
    ------
    ValueError
        If a is below 2.

    See Also
    --------
    initial_variance : The variance at t = 0, Eq. (44).

    Examples
    --------
    >>> import hkverify as hk
    >>> result = hk.propagate(
    ...     hk.Harmonic(1.0), hk.Gaussian(q=1.0, gamma=1.0), dt=0.05, steps=10,
    ...     trajectories=1024, observe={"c": hk.Autocorrelation()}, seed=1,
    ...     sampling=hk.GaussianDensity(6), points="sobol",
    ... )
    >>> result.problem["sampling"]
    {'kind': 'gaussian', 'a': 6.0}
    """

    def __init__(self, a: float) -> None:
        self.a = validate.number("a", a)
        if self.a < 2:
            raise ValueError(f"a must be at least 2 (the Husimi density), got {self.a:g}")

    @property
    def finite_variance(self) -> bool:
        """Whether the weights, and so the wavefunction, have a finite second moment."""
        return self.a > 2

    def clouds(self, state: State, gamma: Array, hbar: float) -> list[Cloud]:
        """The parts of the density for that state and the frozen width `gamma`."""
        return state.clouds(self.a, gamma, hbar)

    def draw(
        self, state: State, gamma: Array, hbar: float, source: NormalSource
    ) -> tuple[Array, Array, Array]:
        """Turn standard normal points into initial conditions.

        Parameters
        ----------
        state : State
        gamma : ndarray (D, D)
            The frozen Gaussians' width.
        hbar : float
        source : NormalSource
            Gives the N standard normal points.

        Returns
        -------
        q, p : ndarray (D, N)
        density : ndarray (N,)
            ρ at those points, against the measure dν = dq dp/(2πħ)^D of Eq. (6).
        """
        clouds = self.clouds(state, gamma, hbar)
        coordinates = 2 * state.dimension
        if len(clouds) > 1:
            coordinates += 1  # the last one picks the cloud
        normals = source(coordinates)
        z = _place(clouds[0], normals)
        if len(clouds) > 1:
            chosen = _choose(clouds, normals[-1])
            for index, cloud in enumerate(clouds[1:], 1):
                z = np.where(chosen == index, _place(cloud, normals), z)
        return z[0], z[1], _mixture(clouds, z, hbar)

    def at(self, state: State, gamma: Array, hbar: float, q: Array, p: Array) -> Array:
        """ρ (N,) at the points q, p (D, N), as `draw` gives it for its own."""
        return _mixture(self.clouds(state, gamma, hbar), np.array([q, p]), hbar)

    def describe(self) -> Description:
        """What defines this density, in JSON's types."""
        return {"kind": "gaussian", "a": self.a}

    def __repr__(self) -> str:
        return f"GaussianDensity({self.a:g})"


class Husimi(GaussianDensity):
    """The Husimi density |⟨g_z|ψ₀⟩|², Eqs. (23) and (28).

    It is good for autocorrelations. But its weights 1/⟨ψ₀|g_z⟩, Eq. (24), are unbounded, and the
    wavefunction's variance is infinite, Eq. (34): the error falls more slowly than 1/√N.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.Husimi().finite_variance
    False
    """

    def __init__(self) -> None:
        super().__init__(2.0)


class SqrtHusimi(GaussianDensity):
    """The density ∝ |⟨g_z|ψ₀⟩|, Eqs. (25) and (29).

    For a Gaussian ψ₀ of the frozen width, every weight has the modulus 2^D, Eq. (30). That gives
    the wavefunction the least variance at t = 0, which is 4^D − 1, Eq. (39).

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.SqrtHusimi()
    GaussianDensity(4)
    """

    def __init__(self) -> None:
        super().__init__(4.0)


class Blend(GaussianDensity):
    """Half of the points from the density with `a`, and half from a `narrower` one.

    Since ρ is at least half of either, no mean square is over twice what the better one gives.
    """

    def __init__(self, a: float, narrower: float) -> None:
        super().__init__(a)
        self.narrower = narrower

    def clouds(self, state: State, gamma: Array, hbar: float) -> list[Cloud]:
        both = state.clouds(self.a, gamma, hbar) + state.clouds(self.narrower, gamma, hbar)
        return [cloud._replace(share=cloud.share / 2) for cloud in both]

    def describe(self) -> Description:
        return super().describe() | {"narrower": self.narrower}

    def __repr__(self) -> str:
        return f"Blend({self.a:g}, {self.narrower:g})"


def _choose(clouds: list[Cloud], normals: Array) -> Array:
    """A cloud's index (N,) for each standard normal number, in proportion to the shares."""
    from scipy import special  # slow to import

    borders = special.ndtri(np.cumsum([cloud.share for cloud in clouds[:-1]]))
    return np.searchsorted(borders, normals)


def _factors(cloud: Cloud) -> tuple[Array, Array]:
    """The centre (2, D, 1) and the Cholesky factors (2, D, D), for q and for p."""
    centre = np.array([cloud.q, cloud.p])[..., None]
    return centre, np.linalg.cholesky([cloud.q_covariance, cloud.p_covariance])


def _times(matrices: Array, vectors: Array) -> Array:
    """The products (2, D, N) of `matrices` (2, D, D) with `vectors` (2, D, N), for q and for p."""
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    if np.count_nonzero(matrices) == np.count_nonzero(diagonals):
        return np.multiply(diagonals[..., None], vectors, order="C")
    # Not by BLAS, whose rounding may depend on its thread count.
    return np.einsum("sij,sjn->sin", matrices, vectors, order="C")


def _place(cloud: Cloud, normals: Array) -> Array:
    """Points z (2, D, N) of the cloud, from the first 2D rows of standard `normals`."""
    centre, factor = _factors(cloud)
    # Coordinates 2k and 2k+1 go to one mode, so that each mode's plane is evenly covered.
    pairs = normals[: centre.size].reshape(len(cloud.q), 2, -1)
    if cloud.quanta is not None:
        pairs = _on_rings(pairs, cloud.quanta)
    return centre + _times(factor, pairs.swapaxes(0, 1))


def _on_rings(pairs: Array, quanta: Array) -> Array:
    """Standard normal `pairs` (D, 2, N), moved out along their radii r.

    r²/2 has the density e^(−u). For n quanta it gets the same quantile of uⁿ e^(−u)/n!.
    """
    from scipy import special  # slow to import

    excited = quanta > 0
    u = (pairs[excited] ** 2).sum(axis=1) / 2
    moved = special.gammainccinv(quanta[excited, None] + 1, np.exp(-u))
    pairs = pairs.copy()
    pairs[excited] *= np.sqrt(moved / u)[:, None]
    return pairs


def _mixture(clouds: list[Cloud], z: Array, hbar: float) -> Array:
    """The density (N,) of all clouds together, at z (2, D, N)."""
    return np.sum([cloud.share * _density(cloud, z, hbar) for cloud in clouds], axis=0)


def _density(cloud: Cloud, z: Array, hbar: float) -> Array:
    """The cloud's density (N,) at z (2, D, N), against dν, whose 2π cancel the normal's."""
    centre, factor = _factors(cloud)
    whitened = _times(np.linalg.inv(factor), z - centre)
    log_volume = np.log(np.diagonal(factor, axis1=1, axis2=2) / np.sqrt(hbar)).sum()
    exponent = -0.5 * (whitened**2).sum(axis=(0, 1)) - log_volume
    if cloud.quanta is not None:
        from scipy import special  # slow to import

        n, u = cloud.quanta[:, None], (whitened**2).sum(axis=0) / 2
        exponent += (special.xlogy(n, u) - special.gammaln(n + 1)).sum(axis=0)
    return np.exp(exponent)


def density_of(value: object) -> GaussianDensity | None:
    """The density that an argument `sampling` stands for: itself, its name or its a.

    It is None for "auto".
    """
    if isinstance(value, str):
        named = {AUTO: None, "husimi": Husimi(), "sqrt-husimi": SqrtHusimi()}
        name = re.sub(r"^sqrt[-_ ]?", "sqrt-", value.strip().lower())
        if name not in named:
            hint = did_you_mean(name, named) or f"; the choices are {', '.join(named)}"
            raise ValueError(f"sampling names the unknown density {value!r}{hint}")
        return named[name]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return GaussianDensity(value)
    density: GaussianDensity | None = validate.instance("sampling", value, GaussianDensity)
    return density


def density_from(description: Description) -> GaussianDensity:
    """The density whose `describe()` is `description`."""
    if "narrower" in description:
        return Blend(description["a"], description["narrower"])
    return GaussianDensity(description["a"])
