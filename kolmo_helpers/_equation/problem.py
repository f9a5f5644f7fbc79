"""An equation with its observable, as the numerics call them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from . import start
from .functions import probe, require_signature, shaped
from .sde import SDE, require_sde

Observable = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Problem:
    """An SDE and an observable, acting on (d, n) batches of modes: see Modes and Dense."""

    sde: SDE
    phi: Observable
    shape: tuple[int, ...]  # of one state's observation: () or (m,)
    spread: Array  # how far the noise alone takes each mode, roughly
    trial: Array  # a few states around the start, of shape (n, d) in the user's coordinates

    @classmethod
    def of(cls, sde: SDE, phi: Observable) -> "Problem":
        """Try both functions on a few states, before any long computation."""
        require_sde(sde)
        require_signature("drift", sde.drift, "t", "x")
        require_signature("phi", phi, "x")
        # The batch is never square, so that a transposed result cannot pass.
        scales = np.resize([0, 1, 0.1, 3, 0.5, 2, 1, 0.3], 17 if sde.d == 16 else 16)
        rng = np.random.default_rng(0)
        normals = rng.standard_normal((sde.d, len(scales)))
        with np.errstate(all="ignore"):
            spread = sde._scale * np.fmin(sde._linear.spread(sde.T), 1e6)
            if callable(sde.sigma):
                spread *= np.max([abs(sde._sigma_at(t * sde.T)).max() for t in (0, 0.37, 1)])
            # The drift will move a coordinate that the noise does not reach.
            reach = np.where(spread > 0, spread, spread.max() or 1.0)
            x = _starts(sde, rng, len(scales)).T
            x = x + sde._linear.to_user(reach[:, None] * normals * scales).T
            for t in (0.0, 0.37 * sde.T, sde.T):
                at_x0 = probe("drift", partial(sde.drift, t), x, f" at t={t:g}")[0]
                if t == 0 and not np.isfinite(at_x0).all():
                    raise ValueError("drift returns NaN or infinity at t=0, x=x0; make it finite.")
            return cls(sde, phi, probe("phi", phi, x).shape[1:], spread, x)

    @property
    def m(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def start(self) -> Array:
        """x0 as a batch of one."""
        return self.sde._linear.from_user(self.sde.x0[:, None].copy())

    def starts(self, rng: np.random.Generator, n: int) -> Array:
        """A batch of n starts. Only a random x0 draws from rng."""
        if self.sde._sampler is None:
            return np.repeat(self.start, n, axis=1)
        return self.sde._linear.from_user(_starts(self.sde, rng, n).copy())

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
        if values.dtype != np.float64 or not values.flags.writeable:
            values = values.astype(float)
        return self.sde._linear.from_user(values)

    def drift(self, t: float, z: Array) -> Array:
        """The drift in modes, at states in modes; shares memory with nothing."""
        return self.drift_at(t, self.sde._linear.to_user(z.copy())).copy()


def _starts(sde: SDE, rng: np.random.Generator, n: int) -> Array:
    if sde._sampler is None:
        return np.broadcast_to(sde.x0[:, None], (sde.d, n))
    return start.draw(sde._sampler, rng, n, sde.d).T
