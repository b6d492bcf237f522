"""What is propagated: potentials, initial states, integrators, and the problem they pose."""
