"""Distances between laws, as the notebooks report them."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["cloud_gaps", "total_variation"]


def total_variation(p: NDArray, q: NDArray) -> float:
    """Between two sets of cell probabilities, which may be signed."""
    return float(np.abs(p - q).sum() / 2)


def cloud_gaps(
    target: NDArray, states: NDArray, weights: NDArray | None = None
) -> tuple[float, float]:
    """How far a weighted cloud is from `target`, in all dimensions at once.

    In coordinates where the target has mean 0 and covariance I, returns the length of the
    cloud's mean and the Frobenius norm of its covariance minus I.
    """
    root = np.linalg.cholesky(np.cov(target.T))
    white = np.linalg.solve(root, (states - target.mean(axis=0)).T)
    share = np.full(len(states), 1 / len(states)) if weights is None else weights / weights.sum()
    centre = white @ share
    covariance = (white * share) @ white.T - np.outer(centre, centre)
    return float(np.linalg.norm(centre)), float(np.linalg.norm(covariance - np.eye(len(centre))))
