"""Results that versions 0.1 to 0.4 pickled name this module."""

from kolmo_solver.migrate import Estimate, Level, Solution

__all__ = ["Estimate", "Level", "Solution"]
