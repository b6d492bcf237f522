"""Regenerate the paper's figures and table, and judge its claims: `python -m reproduce all`."""
