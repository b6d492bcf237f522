"""Independent truths for the Herman–Kluk propagator: closed forms, quadrature and exact solvers.

This package shares no code with ``hkverify``, because a shared bug would cancel. Throughout,

    g(x) = (det γ/(πħ)^D)^(1/4) exp(−(x−q)ᵀγ(x−q)/2ħ + i p·(x−q)/ħ)

is the Gaussian at z = (q, p), the phase-space measure is dν = dz/(2πħ)^D, and
α = (γ^(1/2)(q−q₀) + iγ^(−1/2)(p−p₀))/√(2ħ) is the offset from the initial centre z₀.
"""
