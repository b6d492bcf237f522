"""Caveats from the trajectories' health: chaos, escape, or too long a step."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import Diagnostics
from hkverify.model.problem import Problem


def of_trajectories(
    problem: Problem, health: Diagnostics, count: int, even_weights: bool
) -> list[Caveat]:
    """All of this module's, for `count` trajectories. Husimi weights are uneven by design."""
    return [
        *step_too_long(problem),
        *energy_drift(health),
        *prefactor_growth(health),
        *(few_effective(health, count) if even_weights else []),
        *discarded_weight(health),
    ]


#: For ω·dt: half of Verlet's limit of stability. Its frequency is 5% off there.
_PHASE_PER_STEP = 1


def step_too_long(problem: Problem) -> list[Caveat]:
    takes_steps = problem.steps and problem.integrator != "exact"
    if not (takes_steps and problem.phase_per_step > _PHASE_PER_STEP):
        return []
    text = (
        f"dt does not resolve the motion: ω·dt = {problem.phase_per_step:.2g} at the initial "
        "state. Reduce dt"
    )
    return [Caveat(Code.STEP_TOO_LONG, text)]


#: As a share of the kinetic energy. Verlet's energy swings by about this at ω·dt = 0.7.
_ENERGY_DRIFT = 0.1


def energy_drift(health: Diagnostics) -> list[Caveat]:
    if not health.energy_drift > _ENERGY_DRIFT:
        return []
    text = (
        f"the energy drifted by {health.energy_drift:.2g} times the kinetic energy: dt is too "
        "long or unstable, or trajectories escape. Reduce dt"
    )
    return [Caveat(Code.ENERGY_DRIFT, text)]


#: For the root mean square of |R|. By Eq. (37), the variance has then grown a hundredfold.
_PREFACTOR = 10


def prefactor_growth(health: Diagnostics) -> list[Caveat]:
    if not health.rms_prefactor > _PREFACTOR:
        return []
    text = (
        f"the prefactor grew to {health.rms_prefactor:.3g} (root mean square; largest "
        f"{health.max_prefactor:.3g}). Chaos, escape or a long time makes Herman–Kluk "
        "unreliable: shorten the run"
    )
    return [Caveat(Code.PREFACTOR_GROWTH, text)]


#: So many terms give an error bar to about 7%. A small run has fewer by choice, so it warns only if
#: less than one trajectory in `_ONE_IN` counts; a convention.
_EFFECTIVE_SAMPLE_SIZE = 100
_ONE_IN = 20


def few_effective(health: Diagnostics, count: int) -> list[Caveat]:
    if not health.effective_sample_size < min(_EFFECTIVE_SAMPLE_SIZE, count / _ONE_IN):
        return []
    text = (
        f"the effective sample size is {health.effective_sample_size:.3g} of {count}: a few "
        "trajectories carry the result, so its error estimate is unreliable too. Run more, "
        "or for a shorter time"
    )
    return [Caveat(Code.FEW_EFFECTIVE, text)]


#: A lost share P puts a state off by up to √P: here, by a tenth.
_LOST_SHARE = 0.01


def discarded_weight(health: Diagnostics) -> list[Caveat]:
    if not health.discarded_weight > _LOST_SHARE:
        return []
    text = (
        f"{health.discarded} trajectories with {health.discarded_weight:.1%} of the weight were "
        "discarded: they escape, are chaotic, or need a shorter dt. The sampling error leaves out "
        "the bias from this; an audit counts it"
    )
    return [Caveat(Code.DISCARDED_WEIGHT, text)]
