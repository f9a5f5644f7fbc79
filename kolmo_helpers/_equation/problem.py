"""An equation with its observable, as the numerics call them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .functions import probe, require_signature, shaped
from .sde import SDE, require_sde

Observable = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Problem:
    """An SDE and an observable, acting on (d, n) batches in the eigenbasis of A."""

    sde: SDE
    phi: Observable
    shape: tuple[int, ...]  # of one state's observation: () or (m,)

    @classmethod
    def of(cls, sde: SDE, phi: Observable) -> "Problem":
        """Try both functions on a few states, before any long computation."""
        require_sde(sde)
        require_signature("drift", sde.drift, "t", "x")
        require_signature("phi", phi, "x")
        # The batch is never square, so that a transposed result cannot pass.
        scales = np.resize([0, 1, 0.1, 3, 0.5, 2, 1, 0.3], 17 if sde.d == 16 else 16)
        normals = np.random.default_rng(0).standard_normal((sde.d, len(scales)))
        with np.errstate(all="ignore"):
            spread = sde.sigma * np.minimum(sde._modes.spread(sde.T), 1e6)
            x = sde.x0 + sde._modes.to_user(spread[:, None] * normals * scales).T
            for t in (0.0, 0.37 * sde.T, sde.T):
                at_x0 = probe("drift", partial(sde.drift, t), x)[0]
                if t == 0 and not np.isfinite(at_x0).all():
                    raise ValueError("drift returns NaN or infinity at t=0, x=x0; make it finite.")
            return cls(sde, phi, probe("phi", phi, x).shape[1:])

    @property
    def m(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def start(self) -> Array:
        """x0 as a batch of one."""
        return self.sde._modes.from_user(self.sde.x0[:, None].copy())

    def observe(self, x: Array) -> Array:
        """phi, of shape (m, n), at states in the user's coordinates, which it leaves intact."""
        view = x.T
        view.flags.writeable = False
        try:
            values = self.phi(view)
        except Exception:  # it wants to write into its argument; a real error comes again below
            values = None
        if values is None:
            values = self.phi(x.T.copy())
        return shaped("phi", values, view.shape).reshape(len(view), self.m).T

    def drift_at(self, t: float, x: Array) -> Array:
        """The drift in modes, at states in the user's coordinates, which it may overwrite."""
        values = shaped("drift", self.sde.drift(t, x.T), x.T.shape).T
        return self.sde._modes.from_user(np.require(values, float, "W"))

    def drift(self, t: float, z: Array) -> Array:
        """The drift in modes, at states in modes; shares memory with nothing."""
        return self.drift_at(t, self.sde._modes.to_user(z.copy())).copy()
