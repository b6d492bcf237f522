"""Caveats from the trajectories' health: chaos, escape, or too long a step."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.diagnostics.health import Diagnostics
from hkverify.model.problem import Problem


def of_trajectories(
    problem: Problem, health: Diagnostics, count: int, even_weights: bool
) -> list[Caveat]:
    """Chaos, escape or too long a step, among `count`. Husimi weights are uneven by design."""
    found = []
    # This is half of Verlet's limit of stability. Its frequency is 5% off there.
    if problem.steps and problem.integrator != "exact" and problem.phase_per_step > 1:
        text = (
            f"dt does not resolve the motion: ω·dt = {problem.phase_per_step:.2g} at the initial "
            "state. Reduce dt"
        )
        found.append(Caveat(Code.STEP_TOO_LONG, text))
    # Verlet's energy swings by about so much at ω·dt = 0.7.
    if health.energy_drift > 0.1:
        text = (
            f"the energy drifted by {health.energy_drift:.2g} times the kinetic energy: dt is too "
            "long or unstable, or trajectories escape. Reduce dt"
        )
        found.append(Caveat(Code.ENERGY_DRIFT, text))
    # By Eq. (37), the variance has then grown a hundredfold.
    if health.rms_prefactor > 10:
        text = (
            f"the prefactor grew to {health.rms_prefactor:.3g} (root mean square; largest "
            f"{health.max_prefactor:.3g}). Chaos, escape or a long time makes Herman–Kluk "
            "unreliable: shorten the run"
        )
        found.append(Caveat(Code.PREFACTOR_GROWTH, text))
    # A hundred terms give an error bar to about 7%. A small run has fewer by choice.
    if even_weights and health.effective_sample_size < min(100, count / 20):
        text = (
            f"the effective sample size is {health.effective_sample_size:.3g} of {count}: a few "
            "trajectories carry the result, so its error estimate is unreliable too. Run more, "
            "or for a shorter time"
        )
        found.append(Caveat(Code.FEW_EFFECTIVE, text))
    # A lost share P puts a state off by up to √P: here, by a tenth.
    if health.discarded_weight > 0.01:
        text = (
            f"{health.discarded} trajectories with {health.discarded_weight:.1%} of the weight "
            "were discarded: they escape, are chaotic, or need a shorter dt. The sampling error "
            "leaves out the bias from this; an audit counts it"
        )
        found.append(Caveat(Code.DISCARDED_WEIGHT, text))
    return found
