"""The paper's claims, each with the trial that judges it. Importing a topic enters its claims."""

# isort: off
from reproduce.claims.ledger import LEDGER
from reproduce.claims import gaussians, propagator, variance, husimi, oscillator  # noqa: F401
from reproduce.claims import morse_setup, morse, table, prefactor, counts  # noqa: F401

__all__ = ["LEDGER"]
