"""Simulation of the nonlinear equation itself. Nothing here is the paper's method."""
