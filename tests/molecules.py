"""Force fields with known levels, and the table of docs/levels.md.

`python -m tests.molecules` prints that table.
"""

import itertools
import tomllib

import numpy as np

import hkverify as hk
from hkverify.formula.networks import repeats
from hkverify.observables.estimate import state_name
from hkverify.problem_file.building import build_potential
from hkverify.problem_file.schema import PotentialSection
from reference import basis, vpt2
from tests.support import ROOT

WAVENUMBER = hk.atomic("cm^-1")
#: Variational levels in cm⁻¹ (doi:10.1063/1.4984266): the ground level, and by the mode, from 1,
#: its fundamental above that. Mode 3 is shared with the level 1397.68.
ACETONITRILE = {0: 9837.41, 3: 1388.97, 4: 900.66, 6: 1483.22, 7: 1034.12, 8: 360.99}
ACETONITRILE |= {mode + 4: ACETONITRILE[mode] for mode in (6, 7, 8)}
#: By the dimension, the quanta in a basis that holds these fields' fundamentals to 0.3 cm⁻¹.
CUTOFFS = {2: 16, 3: 13, 4: 10, 5: 8, 6: 7}


def example(name):
    """The potential of a shipped example."""
    content = tomllib.loads((ROOT / "examples" / f"{name}.toml").read_text(encoding="utf-8"))
    section = PotentialSection.model_validate(content["potential"], context={"unit_mass": False})
    return build_potential(section, ROOT / "examples", np.array(1.0), 1.0, lambda note: None)


def random_field(rng, dimension):
    """Like a molecule: bonds to hydrogen and softer modes, each a Morse curve to fourth order, with
    random couplings, and mixed by a random harmonic coupling."""
    bonds = rng.integers(1, dimension // 2 + 1)
    omega = np.append(rng.normal(3200, 60, bonds), rng.uniform(500, 1900, dimension - bonds))
    chi = np.append(np.full(bonds, 0.018), rng.uniform(0.001, 0.008, dimension - bonds))
    decay = np.sqrt(2 * chi)

    coupling = np.triu(rng.normal(0, 0.02, (dimension, dimension)), 1) * np.outer(omega, omega)
    curvatures, vectors = np.linalg.eigh(np.diag(omega**2) + coupling + coupling.T)
    turn = np.sqrt(omega)[:, None] * vectors / curvatures**0.25

    constants = {}
    for order, morse, size in (3, -3 * omega * decay, 35), (4, 7 * omega * decay**2, 6):
        tensor = np.zeros([dimension] * order)
        all_modes = list(itertools.combinations_with_replacement(range(dimension), order))
        for modes in all_modes:
            if len(set(modes)) == 1:
                tensor[modes] = morse[modes[0]]
            elif rng.random() < 2 / dimension:
                phi = rng.normal(0, size) * np.sqrt(np.prod(omega[list(modes)] / 1500))
                tensor[tuple(np.transpose(list(itertools.permutations(modes))))] = phi
        for _ in range(order):
            tensor = np.tensordot(tensor, turn, (0, 0))
        constants |= {modes: tensor[modes] * WAVENUMBER for modes in all_modes}
    return hk.ForceField(np.sqrt(curvatures) * WAVENUMBER, constants)


def variational(field, states):
    """For each state, the energy of the level with the most of it, and that weight."""
    size = field.dimension
    terms = {
        tuple(np.bincount(modes, minlength=size).tolist()): phi / repeats(modes)
        for modes, phi in field.constants.items()
    }
    energies, weights = basis.levels(omega=field.omega, terms=terms, cutoff=CUTOFFS[size])
    own = np.array([weights[tuple(state)] for state in np.asarray(states).tolist()])
    return energies[own.argmax(axis=1)], own.max(axis=1)


def tabled(energies):
    """The ground level, and the others above it."""
    return np.append(energies[0], energies[1:] - energies[0])


def total_errors(levels):
    """Those that go with `tabled`."""
    return np.append(levels.total_error[0], levels.transition_total_error[1:])


def comparison(name, **options):
    """Each state's name, and in cm⁻¹: variational, ours, our total error, VPT2 and harmonic."""
    field = example(name)
    levels = hk.levels(field, **options)["levels"]
    if name == "acetonitrile":
        modes = range(len(levels.states))
        truth = np.array([ACETONITRILE.get(mode, np.nan) for mode in modes]) * WAVENUMBER
    else:
        truth = tabled(variational(field, levels.states)[0])
    second_order = vpt2.levels(levels.states.tolist(), omega=field.omega, constants=field.constants)
    ours = tabled(levels.value), total_errors(levels)
    columns = truth, *ours, tabled(second_order), tabled(levels.harmonic)
    return list(map(state_name, levels.states)), np.transpose(columns) / WAVENUMBER


def manual_rows():
    for name in "water", "acetonitrile":
        by_trajectories = comparison(name, trajectories=16384, seed=1)[1][:, 1:3]
        for state, row, sampled in zip(*comparison(name), by_trajectories, strict=True):
            truth, ours, error, second_order, _ = row
            if np.isfinite(truth):
                yield (
                    f"| {name} | {state} | {truth:.2f} | {ours - truth:+.3f} ± {error:.3f} "
                    f"| {sampled[0] - truth:+.2f} ± {sampled[1]:.2f} "
                    f"| {second_order - truth:+.2f} |"
                ).replace("-", "−")


if __name__ == "__main__":
    print("\n".join(manual_rows()))
