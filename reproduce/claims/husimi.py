"""Husimi sampling. Its variance is infinite, so these trials count and rank; none averages."""

import math

import numpy as np
from scipy import special

import hkverify as hk
from reference import limit_law, quadrature
from reproduce import number_basis, paper
from reproduce.claims.evidence import (
    Check,
    agrees,
    mean_is,
    median_between,
    mostly,
    share_is,
    within,
)
from reproduce.claims.ledger import Trial, claim
from reproduce.claims.replay import SIZES, pools, replays
from reproduce.experiments import morse
from reproduce.study import Study

_CASES = [case for case, sampling in paper.TABLE if sampling == "husimi"]


@claim(
    "husimi-infinite-variance",
    "Sec. III A",
    "With Husimi sampling the integrand's second moment is infinite, and lower ones are finite.",
    "the weights' exact tail; truncated moments; mpmath quadrature",
)
def _infinite(study: Study) -> Trial:
    checks: list[Check] = []
    for dimension in 1, 2:
        terms = number_basis.draw(
            study, ("tail", dimension), dimension, 2**18, sampling=hk.Husimi()
        )
        weights = np.abs(terms.weights)
        for level in 2.0, 6.0, 18.0:
            tail = float(limit_law.husimi_weight_tail(level, dimension))
            name = f"{level:g}, D = {dimension}"
            checks.append(share_is(f"share of |w| > {name}", weights > level, tail))
            # A truncated weight is bounded, so its mean is near normal. It grows without limit.
            moment = (2 * math.log(level)) ** dimension / math.factorial(dimension)
            checks.append(mean_is(f"E|w|² below {name}", weights**2 * (weights <= level), moment))
    # E|w|^s = ∫|overlap|^(2−s) dν.
    finite = float(quadrature.overlap_moment(0.1, gamma=paper.GAMMA, digits=16))
    return Trial([*checks, agrees("E|w|^1.9 over 20", finite / 20, 1)])


@claim(
    "husimi-slower",
    "Secs. III A and V",
    "Husimi sampling converges more slowly than N^(−1/2).",
    "fits to replayed runs; the growth of the truncated second moment",
    remark="A power of ln N, on top of N^(−1/2), accounts for the exponents 0.36 to 0.48.",
)
def _slower(study: Study) -> Trial:
    checks = []
    for case in _CASES:
        pool, sizes = study.once(pools)[case], SIZES[:-1]
        _, fitted = study.once(replays)[case, "husimi"].fits()
        # A run of N reaches out to the radius L ≈ ln N that one draw in N passes, and N‖error‖² is
        # typically the second moment up to there, which is a polynomial in L. The median of such
        # a sum of heavy tails shifts L by a constant of order 1, taken here between 0 and 2.
        reach = special.gammainccinv(pool.dimension, 1 / sizes)
        second = pool.square / pool.probabilities("husimi")
        predicted = []
        for shift in 0, 2:
            moments = np.array([second[pool.radius < limit + shift].sum() - 1 for limit in reach])
            predicted.append(hk.fit_power_law(sizes, np.sqrt(moments / sizes)).s)
        checks.append(mostly(f"share of fits with s < 1/2, {case}", fitted < 0.5))
        checks.append(
            median_between(f"median s by the logarithm, {case}", fitted, *sorted(predicted))
        )
    return Trial(checks)


@claim(
    "husimi-worse-with-dimension",
    "Sec. IV A, Fig. 3",
    "The Husimi error grows faster with D than the sqrt-Husimi error.",
    "replayed runs of 819200 trajectories in one and four dimensions",
)
def _dimension(study: Study) -> Trial:
    runs = study.once(replays)
    root, husimi = (
        runs["initial-d4", name].errors[-2] / runs["initial-d1", name].errors[-2]
        for name in paper.SAMPLINGS
    )
    return Trial([mostly("share of runs in which it does", husimi > root)])


@claim(
    "sqrt-husimi-better",
    "Abstract, Sec. IV C, Figs. 2 and 5 to 7",
    "In every case studied, sqrt-Husimi sampling gives the smaller error.",
    "replayed runs, paired at random",
)
def _better(study: Study) -> Trial:
    runs, checks = study.once(replays), []
    for case in _CASES:
        root, husimi = (np.log(runs[case, name].fitted).mean(axis=0) for name in paper.SAMPLINGS)
        checks.append(mostly(f"share of ladders on which it does, {case}", root < husimi))
    few = SIZES.tolist().index(paper.FEW_TRAJECTORIES)
    root, husimi = (runs[paper.STRONG.name(10), name].errors[few] for name in paper.SAMPLINGS)
    return Trial([*checks, mostly("share of runs of 800 in which it does", root < husimi)])


@claim(
    "husimi-autocorrelation",
    "Sec. IV C",
    "With Husimi sampling the autocorrelation at t = 0 is exactly 1, for any N.",
    "runs of 3 trajectories",
)
def _autocorrelation(study: Study) -> Trial:
    observe = {"c": hk.Autocorrelation([0])}
    husimi, root = (
        morse.run(study, "C(0)", paper.STRONG, 3, sampling=density, observe=observe)["c"]
        for density in (hk.Husimi(), hk.SqrtHusimi())
    )
    noisy = within("sampling error with sqrt-Husimi", root.error[0], 1e-9, math.inf, "not zero")
    return Trial([agrees("C(0)", husimi.value, 1), noisy])
