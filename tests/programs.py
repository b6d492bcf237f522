"""Other people's programs: copies of examples/algorithm1.py, each with one mistake or none.

`python -m tests.programs` writes the expected outputs in examples/check/ anew.
"""

import math
from functools import cache

import numpy as np
import pandas as pd

import hkverify as hk
from hkverify.checker.series import trajectory_names
from hkverify.problem_file.check import load_problem
from tests.support import ROOT

FOLDER = ROOT / "examples" / "check"
PROBLEMS = "oscillator", "morse", "coupled", "molecule"
SOURCE = (ROOT / "examples" / "algorithm1.py").read_text(encoding="utf-8")

# Makes `propagate` yield every step, and adds the driver that the example lacks.
_RECORD = (
    "-root, root)\n    return q, p, action, prefactor",
    "-root, root)\n        yield q, p, action, prefactor, np.concatenate([m_q, m_p], axis=1)",
)
_DRIVER = """
def program(potential, q0, p0, gamma, mass, hbar, dt, at, x, size, rng):
    pass  # inputs
    q, p = sample(size, q0, p0, gamma, hbar, rng) if size > 1 else (q0[None], p0[None])
    w = weights(q, p, q0, p0, gamma, hbar)
    first = q, p, np.zeros(size), np.ones(size, complex), np.eye(2 * len(q0))[None]
    later, rows = propagate(potential, q, p, gamma, mass, dt, max(at)), []
    for step, (q, p, action, prefactor, m) in enumerate(chain([first], later)):
        if step in at:
            c = w * prefactor * np.exp(1j * action / hbar)
            if size == 1:
                rows.append([*q[0], *p[0], action[0], prefactor[0], *m[0].ravel()])
            elif x is not None:
                rows.append(wavefunction(x[:, None], c, q, p, gamma, hbar))
            else:
                terms = c * overlap(q, p, q0, p0, gamma, hbar).conj()
                rows.append([terms.mean(), terms.std() / size**0.5])
    return np.array(rows)
from itertools import chain
"""
HUSIMI = (
    ("2 * hbar * np.linalg.inv(gamma)", "hbar * np.linalg.inv(gamma)"),
    ("2 * hbar * gamma", "hbar * gamma"),
    ("2 ** len(q0) * np.exp(1j * np.angle(", "1 / np.conj(("),
)
#: A name, which begins with the fault, and what to replace in the source.
MISTAKES = {
    "branch": ("np.where((root * prefactor.conj()).real < 0, -root, root)", "root"),
    "conjugate of all": ("return np.array(rows)", "return np.conj(rows)"),
    "conjugate of R": ("- 1j * m_qp @ gamma + 1j *", "+ 1j * m_qp @ gamma - 1j *"),
    "conjugate left out": ("gamma, hbar).conj()\n     ", "gamma, hbar)\n     "),
    "width doubled": ("pass  # inputs", "gamma = 2 * gamma"),
    "width of 0.6": ("pass  # inputs", "gamma = 0.6 * gamma"),
    "width in R": ("propagate(potential, q, p, gamma,", "propagate(potential, q, p, gamma / 2,"),
    "momentum-sign at the start": ("pass  # inputs", "p0 = -p0"),
    "momentum-sign in g": ("/ 2 + 1j * p)", "/ 2 - 1j * p)"),
    "momentum-sign in the overlap": ("+ 0.5j * (p + p0)", "- 0.5j * (p + p0)"),
    "normalisation of w": ("2 ** len(q0) * np.exp", "np.exp"),
    "normalisation of R": ("det(matrix / 2)", "det(matrix)"),
    "energy-zero": ("action = action - dt / 2 * value", "action = action - dt / 2 * value - 0.008"),
    "no-prefactor": ("if step in at:", "if (prefactor := prefactor**0).any() and step in at:"),
    "no-prefactor but its square": ("c = w * prefactor *", "c = w * prefactor**2 *"),
    "action reversed": ("np.exp(1j * action / hbar)\n     ", "np.exp(-1j * action / hbar)\n     "),
    "action of T + V": ("- dt / 2 * value", "+ dt / 2 * value"),
    "mass of 1.25": ("pass  # inputs", "mass = 1.25 * mass"),
    "mass in T": ("(2 * mass)", "2"),
    "time-unit of fs": ("pass  # inputs", "dt = dt / 41.341"),
    "time-unit of 1.1": ("pass  # inputs", "dt = 1.1 * dt"),
    "hessian reversed": ("m_p - dt / 2 * hessian", "m_p + dt / 2 * hessian"),
}
_KICK = "m_p - dt / 2 * hessian @ m_q"
_NEW_HESSIAN = "        value, gradient, hessian = potential(q)\n"
_DRIFT = "m_q + dt * m_p / mass[:, None]"
_BLOCKS = "(m_qq, m_qp), (m_pq, m_pp) ="
_PRINTED = "*m[0].ravel()"


def _hessian(formula):
    return _KICK, f"m_p - dt / 2 * ({formula}) @ m_q"


#: Mistakes around the stability matrix, each a list of changes. They leave q, p and S right.
IN_STABILITY = {
    "hessian reversed": [_hessian("-hessian")],
    "hessian doubled": [_hessian("2 * hessian")],
    "hessian of 0.8": [_hessian("0.8 * hessian")],
    "hessian left out": [_hessian("0 * hessian")],
    "hessian mass-weighted": [_hessian("hessian / np.outer(mass, mass) ** 0.5")],
    "hessian without off-diagonals": [_hessian("hessian * np.eye(dimension)")],
    "hessian with off-diagonals twice": [_hessian("hessian * (2 - np.eye(dimension))")],
    "hessian never updated": [(_NEW_HESSIAN, "        value, gradient, _ = potential(q)\n")],
    "hessian one step old": [
        ("        q, m_q = q + dt", "        hessian = potential(q)[2]\n        q, m_q = q + dt"),
        (_NEW_HESSIAN, "        value, gradient, _ = potential(q)\n"),
    ],
    "stability without the mass": [(_DRIFT, "m_q + dt * m_p")],
    "stability times the mass": [(_DRIFT, "m_q + dt * m_p * mass[:, None]")],
    "stability with half a drift": [(_DRIFT, "m_q + dt / 2 * m_p / mass[:, None]")],
    "stability with the drift reversed": [(_DRIFT, "m_q - dt * m_p / mass[:, None]")],
    "stability by Euler's method": [
        (_KICK, "m_p"),
        (
            f"q, m_q = q + dt * p / mass, {_DRIFT}",
            f"q, m_q, m_p = q + dt * p / mass, {_DRIFT}, m_p - dt * hessian @ m_q",
        ),
    ],
    "stability with M_qp and M_pq swapped in R": [(_BLOCKS, "(m_qq, m_pq), (m_qp, m_pp) =")],
    "stability with M_qq twice in R": [("inverse @ m_pp @ gamma", "inverse @ m_qq @ gamma")],
    "stability with M_pp bare in R": [("inverse @ m_pp @ gamma", "m_pp")],
    "stability printed by columns": [(_PRINTED, "*m[0].T.ravel()")],
}
#: Faults that the check does not know.
STRANGERS = {
    "force halved": ("p - dt / 2 * gradient", "p - dt / 4 * gradient"),
    "start moved": ("pass  # inputs", "q0 = q0 + 0.9 * np.sqrt(hbar / np.diag(gamma))"),
}


@cache
def job_of(name):
    return load_problem(FOLDER / f"{name}.toml").job


def run(job, size, seed, *changes, dt=None, at=None):
    """Times, positions or None, and rows: of C and its error, of ψ, or with size 1 of q, p, …"""
    source = SOURCE.replace(*_RECORD) + _DRIVER
    for old, new in changes:
        assert old in source, old
        source = source.replace(old, new)
    exec(source, names := {"__name__": "theirs"})
    problem, what = job.problem, next(iter(job.observe.values()))

    def potential(q):
        terms = problem.terms(q.T)
        return terms.value, terms.gradient_array().T, np.moveaxis(terms.hessian_matrix(), -1, 0)

    x = what.grid[0] if what.grid and size > 1 else None
    if at is None:
        at = what.steps(problem) if size > 1 else np.arange(0, problem.steps + 1, 5)
    state, dt, rng = problem.state, dt or problem.dt, np.random.default_rng(seed)
    physics = state.q, state.p, problem.gamma, problem.mass, problem.hbar
    return dt * at, x, names["program"](potential, *physics, dt, set(at.tolist()), x, size, rng)


def table(times, x, rows):
    """With a header, as our own files have."""
    if x is not None:
        columns = {"time": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
        return pd.DataFrame(columns | {"real": rows.real.ravel(), "imag": rows.imag.ravel()})
    if rows.shape[1] == 2:
        return pd.DataFrame({"time": times, "real": rows[:, 0].real, "imag": rows[:, 0].imag})
    size = math.isqrt(rows.shape[1])  # q and p fill that many columns, and M its square
    z = trajectory_names(size // 2)[:size]
    names = [*z, "action", "prefactor_real", *(f"M_{a}{b}" for a in z for b in z)]
    frame = pd.DataFrame(np.column_stack([times, rows.real]), columns=["time", *names])
    frame.insert(len(z) + 3, "prefactor_imag", rows[:, len(z) + 1].imag)
    return frame


def expected(name, trajectories=2**20, seed=1, points="sobol"):
    """The tables of examples/check/ for one problem, from the library with a fine step."""
    job = job_of(name)
    problem, ((kind, what),) = job.problem, job.observe.items()
    physics = {"dt": problem.dt, "steps": problem.steps, "integrator": "order4"}
    physics |= {"mass": problem.mass, "hbar": problem.hbar}
    given = problem.potential, problem.state
    sampling = {
        "engine": "auto" if points == "sobol" else "numpy",
        "trajectories": trajectories,
        "points": points,
        "seed": seed,
    }
    result = hk.propagate(*given, **physics, **sampling, observe={kind: what})
    path = hk.trajectory(*given, **physics)
    parts = path.q, path.p, path.action, path.prefactor, path.stability.reshape(len(path.q), -1)
    return {
        f"{name}_{kind}.csv": result[kind]
        .to_dataframe()
        .drop(columns=["step", "density"], errors="ignore"),
        f"{name}_trajectory.csv": table(path.times[::10], None, np.column_stack(parts)[::10]),
    }


if __name__ == "__main__":
    for problem_name in PROBLEMS:
        for file, frame in expected(problem_name).items():
            frame.to_csv(FOLDER / file, index=False, float_format="%.9g")
