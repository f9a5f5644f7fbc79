"""The time stepper of the nonlinear equation: its schemes, and the times at which it steps."""
