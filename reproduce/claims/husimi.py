"""Husimi sampling. Its variance is infinite, so these trials count and rank; none averages."""

import math
from functools import partial

import numpy as np
from scipy import special

import hkverify as hk
from reference import estimator, limit_law, quadrature
from reproduce import laws, number_basis, paper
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
from reproduce.number_basis import Array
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
    checks, remarked = [], []
    for case in _CASES:
        pool, sizes = study.once(pools)[case], SIZES[:-1]
        _, fitted = study.once(replays)[case, "husimi"].fits()
        # A run of N reaches out to the |α|² = L that one draw in N passes: a quantile of the gamma
        # law, which is ln N for D = 1. N‖error‖² is typically the second moment up to there. The
        # median of such a sum of heavy tails shifts L by a constant of order 1, here 0 to 2.
        reach = special.gammainccinv(pool.dimension, 1 / sizes)
        second = pool.square / pool.probabilities("husimi")
        predicted = []
        for shift in 0, 2:
            moments = np.array([second[pool.radius < limit + shift].sum() - 1 for limit in reach])
            predicted.append(hk.fit_power_law(sizes, np.sqrt(moments / sizes)).s)
        checks.append(mostly(f"share of fits with s < 1/2, {case}", fitted < 0.5))
        remarked.append(
            median_between(f"median s by the logarithm, {case}", fitted, *sorted(predicted))
        )
    return Trial(checks, remarked=remarked)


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


#: A hundredth and a fortieth of the period, and half of it.
_EARLY, _MIDWAY = [2, 5], 101


def _correlation(sampling: str, study: Study, index: int) -> Array:
    observe = {"c": hk.Autocorrelation(_EARLY)}
    options = {"sampling": paper.SAMPLINGS[sampling], "observe": observe}
    result = morse.run(study, ("early", sampling, index), paper.STRONG, 64, **options)
    return np.asarray(result["c"].value)


@claim(
    "husimi-autocorrelation-early",
    "Sec. IV C",
    "At short times the autocorrelation converges faster with Husimi sampling.",
    "repeated Morse runs, against a lattice sum over phase space",
    remark="That lasts for a ninth of the period. At half the period its root mean square error is "
    "twice that of sqrt-Husimi.",
)
def _early(study: Study) -> Trial:
    alpha, cell = estimator.lattice(spacing=0.2, radius=7.0)
    lattice = laws.follow(paper.STRONG, alpha, range(_MIDWAY + 1))
    exact = cell * lattice.correlation.sum(axis=1)
    misses, variances = {}, {}
    for name, density in paper.SAMPLINGS.items():
        runs = study.map(f"C(t), {name}", partial(_correlation, name), range(400))
        misses[name] = np.abs(runs - exact[_EARLY]).T
        second = cell * (np.abs(lattice.correlation) ** 2 / lattice.density(density.a)).sum(axis=1)
        variances[name] = second - np.abs(exact) ** 2
    early = misses["husimi"] < misses["sqrt-husimi"]
    ratio = variances["husimi"] / variances["sqrt-husimi"]
    parts = paper.STRONG.steps[0] / np.argmax(ratio > 1)
    return Trial(
        [
            mostly(f"share of runs in which it does, step {step}", wins)
            for step, wins in zip(_EARLY, early, strict=True)
        ],
        remarked=[
            within("period over the time for which it does", parts, 8.5, 9.5, "the last digit"),
            within("ratio of the errors half-way", ratio[-1] ** 0.5, 1.5, 2.5, "the last digit"),
        ],
    )
