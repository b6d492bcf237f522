"""The work that is timed, always through `propagate`, and the loops that calibrate the machine."""

import ctypes
import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import hkverify as hk
from reproduce import paper

MORSE = paper.STRONG.potential


class Work(NamedTuple):
    """`run(**options)` does `units` trajectory-steps, or sums that many Gaussians onto a grid."""

    run: Callable[..., hk.Result]
    units: int


def work(potential, state, dt, steps, trajectories, what=None, sampling="sqrt-husimi"):
    """By default the autocorrelation at the last step is observed, which costs next to nothing."""

    def run(by=hk.propagate, **options):
        observe = {"x": what or hk.Autocorrelation([steps])}
        defaults = {"seed": 1, "workers": 1, "trajectories": trajectories, "observe": observe}
        # Nothing is left to be chosen, so that every release does the same work.
        defaults |= {"sampling": sampling, "points": "random", "discard_above": None}
        defaults |= {"engine": "numba"}
        with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):
            return by(potential, state, dt=dt, steps=steps, **(defaults | options))

    return Work(run, steps * trajectories)


def morse(trajectories, steps=2020, what=None, potential=MORSE):
    return work(potential, paper.MORSE_STATE, paper.DT, steps, trajectories, what)


def expression(trajectories, steps=2020):
    parameters = {
        "v": paper.V_EQ,
        "D": float(MORSE.depth),
        "a": float(MORSE.decay),
        "r": paper.Q_EQ,
    }
    formula = hk.Expression("v + D*(1 - exp(-a*(x - r)))^2", ["x"], parameters)
    return morse(trajectories, steps, potential=formula)


def autocorrelation(trajectories, steps=2020):
    return morse(trajectories, steps, hk.Autocorrelation())


def grid(trajectories, steps=20):
    return morse(trajectories, steps, hk.Wavefunction(paper.STRONG.grid, range(1, steps + 1)))


def chain(trajectories, steps=400, dimension=6, what=None):
    names = [f"x{k}" for k in range(dimension)]
    terms = [f"{x}^2/2" for x in names]
    terms += [f"0.02*({x}^2*{y} - {y}^3/3)" for x, y in itertools.pairwise(names)]
    state = hk.Gaussian([0.5] * dimension, 0, 1)
    return work(hk.Expression("+".join(terms), names), state, 0.01, steps, trajectories, what)


def pairs(trajectories, steps=20, operator="norm"):
    """The 6-D chain, with an expectation value at every step. Each takes 224 pairs a trajectory."""
    return chain(trajectories, steps, what=hk.Expectation(operator, range(1, steps + 1)))


def modes(trajectories, steps=400, dimension=6):
    return work(hk.Morse(20, 0.15), hk.Gaussian([0.5] * dimension, 0, 1), 0.01, steps, trajectories)


def table(trajectories, steps=2020):
    x = np.linspace(-100, 900, 400)
    return morse(trajectories, steps, potential=hk.Tabulated(x, MORSE(x)))


def field(trajectories, steps=100, dimension=12, orders=(3, 4)):
    """Every constant of those orders is there."""
    random = np.random.default_rng(0)
    constants = {
        indices: random.normal() * 0.02 / dimension ** (order / 2 - 1)
        for order in orders
        for indices in itertools.combinations_with_replacement(range(dimension), order)
    }
    potential = hk.ForceField(np.linspace(0.5, 1.5, dimension), constants)
    return work(potential, hk.Gaussian([0.3] * dimension, 0, 1), 0.01, steps, trajectories)


def harmonic(trajectories, steps=200, dimension=48):
    """A dense Hessian, with the autocorrelation at every step."""
    modes = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, dimension)))[0]
    potential = hk.Harmonic(modes * np.linspace(0.8, 1.25, dimension) @ modes.T)
    state = hk.Gaussian([0.2] * dimension, 0, 1)
    return work(potential, state, 0.05, steps, trajectories, hk.Autocorrelation(), "husimi")


#: For each of 1024 numbers, eight rounds of y → 3.7·y·(1 − y), sixteen numbers at a time.
_LOGISTIC = """
define void @logistic(i64 %address, i64 %rounds) {{
start:
  %x = inttoptr i64 %address to <16 x double>*
  %count = mul i64 %rounds, 64
  br label %loop
loop:
  %k = phi i64 [0, %start], [%next, %loop]
  %row = and i64 %k, 63
  %place = getelementptr <16 x double>, <16 x double>* %x, i64 %row
  %y0 = load <16 x double>, <16 x double>* %place, align 8
  {rounds}
  store <16 x double> %y8, <16 x double>* %place, align 8
  %next = add i64 %k, 1
  %more = icmp ult i64 %next, %count
  br i1 %more, label %loop, label %end
end:
  ret void
}}
"""
_ROUND = """
  %a{k} = fmul <16 x double> %y{k}, {rate}
  %b{k} = fsub <16 x double> {one}, %y{k}
  %y{next} = fmul <16 x double> %a{k}, %b{k}
"""


def _compiled_logistic():
    """The owner of its machine code."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    rate, one = (f"<{', '.join([f'double {x}'] * 16)}>" for x in (3.7, 1.0))
    rounds = "".join(_ROUND.format(k=k, next=k + 1, rate=rate, one=one) for k in range(8))
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=3, jit=True
    )
    code = llvm.create_mcjit_compiler(llvm.parse_assembly(_LOGISTIC.format(rounds=rounds)), machine)
    code.finalize_object()
    return code


@functools.cache
def calibration(engine):
    """Some 20 ms of work like the engine's, with none of hkverify's code."""
    x = np.linspace(0.1, 0.9, 2**14)
    if engine == "numpy":
        return lambda: [np.exp(0.3 * x * (1 - x) - x).sum() for _ in range(150)]
    code = _compiled_logistic()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
    return lambda: signature(code.get_function_address("logistic"))(x.ctypes.data, 15000)
