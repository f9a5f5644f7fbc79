"""The paper's two observables. Each maps states of shape (n, d) to shape (n,)."""

import numpy as np
from numpy.typing import NDArray

from ._checks import Array

__all__ = ["mean_coordinate", "outside_unit_ball"]


def outside_unit_ball(x: Array) -> NDArray[np.bool_]:
    """Whether |x| >= 1, in the Euclidean norm (Figures 1 and 2)."""
    return np.asarray(np.einsum("ij,ij->i", x, x) >= 1)


def mean_coordinate(x: Array) -> Array:
    """The average of the d coordinates (Figure 3)."""
    return np.asarray(x.mean(axis=1))
