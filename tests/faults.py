"""Plant realistic faults, one at a time, in a scratch copy, and show what catches each.

python -m tests.faults [WORD ...]    the faults whose names hold a WORD; by default all
python -m tests.faults --slowdown    halve the compiled engine's speed, and run the benchmarks
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
PLAIN, COMPILED = "hkverify/engines/plain", "hkverify/engines/compiled"
NOT_COPIED = ".venv*", ".git", ".same_bits", ".benchmarks", ".*_cache", "*.pyc"

#: Name: file, text that stands there exactly once, and its replacement.
FAULTS = {
    "numpy: principal-branch square root": (
        f"{PLAIN}/tangent.py",
        "np.sqrt(z * np.where(half_turns % 2, 1j, -1j)) * _EIGHTH_ROOTS[eighths]",
        "np.sqrt(z)",
    ),
    "numba: principal-branch square root": (
        f"{COMPILED}/tangent.py",
        "return root, eighths * (math.pi / 4)",
        "return complex_sqrt(*z), 0.0 * eighths",
    ),
    "numpy: one root of the whole determinant in high D": (
        f"{PLAIN}/tangent.py",
        "ratio = accretive_root(mean) /",
        "ratio = np.sqrt(accretive_root(mean) ** 2) /",
    ),
    "numba: backward stages counted as forward": (
        f"{COMPILED}/dynamics.py",
        "= np.sign(drifts)",
        "= 1.0",
    ),
    "numpy: momentum sign on the grid": (
        f"{PLAIN}/sums.py",
        "frame.p[-1, near] *",
        "-frame.p[-1, near] *",
    ),
    "numba: momentum sign on the grid": (
        f"{COMPILED}/sums.py",
        "p[-1] * (sigma",
        "-p[-1] * (sigma",
    ),
    "numpy: factor 2 in gamma": (f"{PLAIN}/tangent.py", "1.0, -self.gamma", "1.0, -2 * self.gamma"),
    "numba: factor 2 in gamma": (f"{COMPILED}/coupled.py", "0.5 / pivots", "1.0 / pivots"),
    "numpy: mass dropped": (
        f"{PLAIN}/verlet.py",
        "tau / self.problem.mass",
        "tau + 0 * self.problem.mass",
    ),
    "numba: mass dropped from the stability matrix": (
        f"{COMPILED}/tangent.py",
        "rate, before = drift.rate(k), mode[1]",
        "rate, before = drift.tau, mode[1]",
    ),
    "numpy: hbar dropped": (
        f"{PLAIN}/verlet.py",
        "self.action / self.problem.hbar",
        "self.action + 0",
    ),
    "numba: hbar dropped": (f"{COMPILED}/dynamics.py", "[1 / problem.hbar,", "[1.0,"),
    "numpy: action T + V": (f"{PLAIN}/verlet.py", "self.action -= tau", "self.action += tau"),
    "numba: action T + V": (
        f"{COMPILED}/step.py",
        "self.state[TWICE_ACTION] - (2.0 * tau)",
        "self.state[TWICE_ACTION] + (2.0 * tau)",
    ),
    "numpy: half the Hessian's off-diagonal": (
        "hkverify/model/potentials/potential.py",
        "matrix[i, j] = matrix[j, i] = entry",
        "matrix[i, j] = entry",
    ),
    "numba: transposed Hessian entry": (
        f"{COMPILED}/coupled.py",
        "j * (j + 1) // 2 + i",
        "i * (i + 1) // 2 + j",
    ),
    "numba: exp good to 1e-13 only": (
        f"{COMPILED}/elementary.py",
        "0.001388888891720967",
        "0.001388888991720967",
    ),
    "the printed harmonic action": (
        f"{PLAIN}/quadratic.py",
        "        twice_action -= 2",
        "        sine = np.sin(self.flow.omega[0].real * self.flow.step * problem.dt)\n"
        "        twice_action += self.virial * sine**2\n"
        "        twice_action -= 2",
    ),
    "transposed stability block": (
        f"{PLAIN}/quadratic.py",
        "[modes * cos @ dual.T,",
        "[dual * cos @ modes.T,",
    ),
    "transposed product in the overlap": (
        "hkverify/model/states/gaussian.py",
        "apply(gamma @ inverse, k)",
        "apply(inverse @ gamma, k)",
    ),
    "autocorrelation without the conjugate": (
        "hkverify/engines/interface.py",
        "overlaps.conj()",
        "overlaps",
    ),
    "no 2^D in the weights": (
        "hkverify/sampling/densities.py",
        "- log_volume\n",
        "- 0 * log_volume\n",
    ),
    "transposed Cholesky factor": (
        "hkverify/sampling/densities.py",
        '"sij,sjn->sin"',
        '"sji,sjn->sin"',
    ),
    "one seed for all batches": (
        "hkverify/sampling/points.py",
        "_generator(seed, batch)",
        "_generator(seed, 0)",
    ),
    "one scramble for all groups": (
        "hkverify/sampling/points.py",
        "_generator(seed, group, scramble)",
        "_generator(seed, 0, scramble)",
    ),
    "error without the mean subtracted": (
        "hkverify/observables/tally.py",
        "count - squared_mean",
        "count",
    ),
    "sixth-order coefficient mistyped": (
        "hkverify/model/integrators.py",
        "0.33259913",
        "0.33295913",
    ),
    "sign in the Morse Hessian": ("hkverify/model/potentials/morse.py", "(e - u)", "(e + u)"),
    "force constants without their factorials": (
        "hkverify/formula/networks.py",
        "phi / repeats(rest)",
        "phi",
    ),
    "monomials read as derivatives": (
        "hkverify/problem_file/force_constants.py",
        'section.convention == "monomials"',
        "False",
    ),
    "a spline's Hessian halved": ("hkverify/model/potentials/tabulated.py", "2 * half}", "half}"),
    "operators in normal order": (
        "hkverify/observables/pairing.py",
        "symbol.averaged(_covariance(problem)).parted()",
        "symbol.parted()",
    ),
    "pairs counted as independent": ("hkverify/observables/pairing.py", "shared / kept", "alone"),
    "table fitted to the squared error": (
        "reproduce/figures.py",
        'part["error"])',
        'part["error"] ** 2)',
    ),
    "Fig. 4 without its square root": (
        "reproduce/experiments/harmonic.py",
        "np.sqrt(squares.mean(axis=0))",
        "squares.mean(axis=0)",
    ),
    "densities after one oscillation": (
        "reproduce/experiments/morse.py",
        "psi[:2, -1]",
        "psi[:2, 0]",
    ),
    "quantum column drawn as Herman-Kluk": (
        "reproduce/plots.py",
        'rows["herman_kluk"]',
        'rows["exact"]',
    ),
    "tolerance at the last time only": (
        "hkverify/runs/report.py",
        "max(error.max() for",
        "max(error[-1] for",
    ),
    "Sobol error of C(t) from its real part": (
        "hkverify/observables/autocorrelation.py",
        "lambda c: np.abs(c) ** 2",
        "lambda c: c.real**2",
    ),
    "a picosecond worth a nanosecond": ("hkverify/units.py", "1e-12 / _TIME", "1e-9 / _TIME"),
    "nested for independent samples": (
        "reproduce/experiments/morse.py",
        "(psi[1::3] + psi[2::3])",
        "(psi[::3] + psi[1::3])",
    ),
    "p² with the sign of x² in normal order": (
        "hkverify/vibrations/ladder.py",
        "1 - momenta % 4",
        "1 + 0 * momenta",
    ),
    "a lowering operator without its root": (
        "hkverify/vibrations/ladder.py",
        "np.sqrt(cores[rows, last], dtype=float)",
        "cores[rows, last]",
    ),
    "sign of the Watson term": (
        "hkverify/molecules/equilibrium.py",
        "watson = -np.einsum",
        "watson = np.einsum",
    ),
}
SLOWDOWN = (
    f"{COMPILED}/kernel.py",
    "    compiled(*(",
    "    copies = [array.copy() for array in contiguous]\n"
    "    compiled(*(array.ctypes.data for array in copies), *map(int, sizes))\n"
    "    compiled(*(",
)
#: The part of `make test` that holds the physics, quickest first.
TESTS = [
    "tests/hkverify/problem_file/test_unit_sizes.py",
    "tests/hkverify/runs/test_stopping.py",
    "tests/hkverify/engines/test_dynamics.py",
    "tests/hkverify/model/test_tabulated.py",
    "tests/hkverify/model/test_force_field.py",
    "tests/hkverify/problem_file/test_molecules.py",
    "tests/hkverify/vibrations/test_direct.py",
    "tests/hkverify/molecules",
    "tests/hkverify/observables",
    "tests/hkverify/sampling",
    "tests/reproduce/test_experiments.py",
    "tests/hkverify/engines/test_compiled.py",
    *(f"tests/reproduce/test_{name}.py" for name in ("plots", "table")),
    *(f"tests/reproduce/test_{name}.py" for name in ("harmonic_figure", "morse_figures")),
]


@contextmanager
def planted(scratch, file, old, new):
    text = (scratch / file).read_text(encoding="utf-8")
    assert text.count(old) == 1, f"{file} must hold {old!r} once"
    (scratch / file).write_text(text.replace(old, new), encoding="utf-8")
    yield
    (scratch / file).write_text(text, encoding="utf-8")


def python(scratch, *arguments, **options):
    # Without bytecode files, a fault of the same length as its original cannot be missed.
    env = os.environ | {"PYTHONPATH": str(scratch), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run([sys.executable, *arguments], cwd=scratch, env=env, text=True, **options)


def first_failure(scratch, file=""):
    """The test that fails first, or None. Code that does not even import counts for nothing."""
    tests = sorted(TESTS, key=lambda name: not name.startswith(f"tests/{file.split('/')[0]}"))
    run = python(scratch, "-m", "pytest", "-xq", "--tb=line", *tests, capture_output=True)
    failed = re.search(r"^FAILED (.*?)(?: - .*)?$", run.stdout, re.MULTILINE)
    if run.returncode and not failed:
        sys.exit(f"pytest could not run:\n{run.stdout}{run.stderr}")
    return failed and failed[1]


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--slowdown", action="store_true")
    options = parser.parse_args()
    names = [name for name in FAULTS if any(word in name for word in options.words or [""])]
    if not names:
        parser.error("no fault has such a name")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        ignored = shutil.ignore_patterns(*NOT_COPIED)
        shutil.copytree(ROOT, scratch, ignore=ignored, dirs_exist_ok=True)
        if options.slowdown:
            with planted(scratch, *SLOWDOWN):
                noticed = python(scratch, "-m", "tests.benchmarks.track").returncode == 1
            print("the slowdown was", "noticed" if noticed else "MISSED")
            return 0 if noticed else 1
        if failure := first_failure(scratch):
            sys.exit(f"{failure} fails without any fault")
        missed = 0
        for name in names:
            with planted(scratch, *FAULTS[name]):
                failure = first_failure(scratch, FAULTS[name][0])
            missed += not failure
            print(f"{name}: {f'caught by {failure}' if failure else 'MISSED'}", flush=True)
    print(f"{len(names) - missed} of {len(names)} faults caught")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
