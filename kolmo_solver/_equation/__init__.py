"""The user's equation and functions: checked, and put in the form that the numerics use."""
