"""The equation, checked once when it is stated."""

import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from . import matrices, start
from .functions import positional, require_signature
from .matrices import Dense, Modes, full

Drift = Callable[[float, Array], ArrayLike]

_ARGUMENTS = ("A", "drift", "x0", "sigma", "Q", "T", "breaks")
_STATE = re.compile(r"[xXyYS](_?t)?|state")  # as the argument of a sigma


@dataclass(frozen=True, init=False, repr=False, eq=False)
class SDE:
    """dX = (A X + drift(t, X)) dt + sigma sqrt(Q) dW on [0, T], from X = x0.

    The noise is additive: it may depend on t, but not on X.

    Args:
        A: a number, a vector (the diagonal) or any real square matrix, dense or scipy.sparse.
            One that is symmetric to 10 digits is made exactly so.
        drift: drift(t, x), with t a float and x of shape (n, d), returns shape (n, d); or a number
            or shape (d,), if it does not depend on x. It is called from several threads at once.
            Writing into x does not change the state, and x need not be C-contiguous.
        x0: the start, of shape (d,); a number stands for every coordinate. For a random start: a
            function x0(rng, n) that returns shape (n, d), samples of shape (k, d) to draw from, a
            scipy.stats distribution, or a list with a distribution or a number for each coordinate.
        sigma: the strength of the noise: a number greater than 0, a vector with one strength (or 0)
            a coordinate, or a function sigma(t) that returns either.
        Q: a number, a vector (the diagonal) or a positive semidefinite matrix; None is the
            identity. For noise G dW, pass G @ G.T.
        T: the final time.
        breaks: times at which the drift or sigma jumps, or has a kink or a peak. They are found
            without help, unless they belong to a pulse shorter than T / 20,000.

    `simulate` and `estimate` take all of these. `solve` needs the paper's class: a symmetric A,
    noise in every direction, a constant sigma and one x0.

    An SDE never changes; `replace` makes a variation of it.
    """

    A: Array
    drift: Drift
    x0: Any
    sigma: Any
    Q: Array
    T: float
    breaks: tuple[float, ...] = ()
    _linear: Modes | Dense = field(init=False)  # A and Q, with a vector sigma taken into Q
    _sampler: start.StartSampler | None = field(init=False)

    def __init__(
        self,
        A: Any,
        drift: Drift,
        x0: Any,
        sigma: Any = 1.0,
        *,
        Q: Any = None,
        T: float = 1.0,
        breaks: ArrayLike = (),
    ) -> None:
        self._state(matrices.square("A", A), drift, x0, sigma, matrices.covariance(Q), T, breaks)
        vars(self).update(_linear=self._linear_part())
        self._warn_of_growth()

    def _warn_of_growth(self) -> None:
        rates = self._linear.eigenvalues
        # The eigenvalues of a matrix without an eigenbasis are known to few digits.
        noise = 0 if isinstance(self._linear, Modes) else 1e-5 * np.abs(self.A).max()
        if (largest := rates.real.max()) > noise:
            warnings.warn(
                f"A has a positive eigenvalue ({largest:.3g}), so that mode grows. Is the sign "
                "right? The equation is dX = (A X + ...) dt, with A = -k**2 for diffusion.",
                stacklevel=3,
            )

    def _state(
        self, A: Array, drift: Drift, x0: Any, sigma: Any, Q: Array, T: Any, breaks: Any
    ) -> None:
        """Check and set all that does not need the eigenbasis."""
        if not callable(drift):
            raise TypeError(
                f"drift must be a function drift(t, x), but got {type(drift).__name__}. "
                "For no drift, pass lambda t, x: 0."
            )
        if getattr(getattr(drift, "func", drift), "nin", 0) == 1:  # np.sin(t, x) is sin(t), in x
            raise TypeError(
                f"drift must be a function of the time and the states, but got {drift!r}. "
                "Write it as in lambda t, x: np.sin(x)."
            )
        if isinstance(T, tuple | list | range) or np.ndim(T):
            raise TypeError(
                f"T must be one number, the final time, but has length {len(T)}: time starts at 0. "
                "For a span (t0, t1), pass T = t1 - t0 and the drift lambda t, x: drift(t0 + t, x)"
                "; shift a sigma(t) alike. For several times, use estimate(..., times=...)."
            )
        (x0, sampler, length), sigma = start.parse(x0), _strength(sigma)
        now = _evaluate(sigma, 0.0) if callable(sigma) else np.asarray(sigma)
        sizes = {"A": A.shape, "x0": (length,) if length else (), "Q": Q.shape, "sigma": now.shape}
        known = {name: shape[0] for name, shape in sizes.items() if shape}
        first, d = next(iter(known.items()), ("A", 1))
        if known.get("x0", d) != d:
            shape = np.shape(x0) if isinstance(x0, np.ndarray) else f"(n, {length})"
            raise ValueError(
                f"x0 has shape {shape}, but A has dimension {d}; pass a vector of length {d}, "
                f"or samples of shape (k, {d})."
            )
        for name, size in known.items():
            if size != d:
                raise ValueError(
                    f"{name} has dimension {size}, but {first} has {d}; give both the same size."
                )
        if sampler is not None:
            start.draw(sampler, np.random.default_rng(0), start.TRIAL, d)
        vars(self).update(
            A=A if A.ndim else np.broadcast_to(A, d),
            drift=drift,
            x0=x0 if sampler else np.broadcast_to(x0, d),
            sigma=sigma,
            Q=Q if Q.ndim else np.broadcast_to(Q, d),
            T=checks.positive("T", T),
            breaks=tuple(np.unique(checks.real_array("breaks", breaks)).tolist()),
            _sampler=sampler,
        )

    def _linear_part(self) -> Modes | Dense:
        A, Q = self.A, self._covariance
        if A.ndim == Q.ndim == 1:
            return Modes.of(A, Q)
        # No one basis separates the modes at all times if each coordinate has its own sigma(t).
        if matrices.is_symmetric(A) and not (callable(self.sigma) and self._sigma_at(0.0).ndim):
            matrices.require_dense("A and Q", self.d)
            return Modes.of(A, Q)
        matrices.require_dense("A and Q", self.d, copies=80)
        return Dense(full(A), full(Q))

    @property
    def d(self) -> int:
        """The dimension."""
        return len(self.A)

    @property
    def _covariance(self) -> Array:
        """Q, times sigma^2 if that is a vector."""
        if not isinstance(s := self.sigma, np.ndarray):
            return self.Q
        return np.asarray(self.Q * (s * s if self.Q.ndim == 1 else np.outer(s, s)))

    @property
    def _scale(self) -> float:
        """sigma, if it is a number."""
        return self.sigma if isinstance(self.sigma, float) else 1.0

    def _sigma_at(self, t: float) -> Array:
        """sigma, if it is a function."""
        value = _evaluate(self.sigma, t)
        if value.shape not in ((), (self.d,)):
            raise ValueError(f"sigma({t:g}) has length {len(value)}; return {self.d} numbers.")
        return value

    @property
    def _modes(self) -> Modes:
        """For the paper's method, which has refused any other A."""
        assert isinstance(self._linear, Modes)
        return self._linear

    def replace(self, **changes: Any) -> "SDE":
        """A copy with some arguments changed. A is diagonalised again only if it has to be."""
        for name in changes:
            checks.option("the argument to replace", name, _ARGUMENTS)
        given = {name: getattr(self, name) for name in _ARGUMENTS} | changes
        if "A" in changes:
            given["A"] = matrices.square("A", changes["A"])
        if "Q" in changes:
            given["Q"] = matrices.covariance(changes["Q"])
        new = object.__new__(SDE)
        new._state(**given)
        same_noise = "sigma" not in changes or type(self.sigma) is type(new.sigma) is float
        if "A" in changes or "Q" in changes:
            vars(new).update(_linear=new._linear_part())
            new._warn_of_growth()
        else:
            vars(new).update(_linear=self._linear if same_noise else new._linear_part())
        return new

    def __setstate__(self, state: dict[str, Any]) -> None:
        start.restore(state["x0"])
        vars(self).update(state)

    def __repr__(self) -> str:
        A, Q = ("diagonal" if m.ndim == 1 else "dense" for m in (self.A, self.Q))
        sigma = "sigma(t)" if callable(self.sigma) else "vector sigma"
        sigma = f"sigma={self.sigma:g}" if isinstance(self.sigma, float) else sigma
        x0 = "random x0, " if self._sampler else ""
        return f"SDE(d={self.d}, {A} A, {Q} Q, {x0}{sigma}, T={self.T:g})"


def require_sde(sde: Any) -> None:
    if not isinstance(sde, SDE):
        raise TypeError(
            f"sde must be an SDE, but got {type(sde).__name__}. "
            "Build one with SDE(...), or call a model: models.cubic_bounded(d=10). "
            "For a paper.Equation eq, that is SDE(eq.A, eq.drift, eq.x0, eq.sigma, T=eq.T)."
        )


def _strength(sigma: Any) -> Any:
    if callable(sigma):
        _require_additive(sigma)
        require_signature("sigma", sigma, "t")
        one, again = (_evaluate(sigma, 0.0) for _ in "12")
        if not np.array_equal(one, again):
            raise ValueError(
                "sigma(t) gives different values for the same t, but must not be random: "
                "it is the strength of the noise, which is drawn for you."
            )
        return sigma
    if not isinstance(sigma, list | tuple) and not np.ndim(sigma):
        return checks.positive("sigma", sigma, " Without noise, use an ODE solver.")
    vector = _numbers("sigma", sigma)
    if (vector < 0).any():
        raise ValueError(f"sigma has a negative entry ({vector.min():g}); pass its size.")
    return vector


def _require_additive(sigma: Any) -> None:
    """sigma(y) would run as well as sigma(t), and only its argument's name tells them apart."""
    names = positional(sigma)
    # A library calls its argument x, whatever it stands for.
    home = getattr(sigma, "__module__", None) or ""
    named = inspect.isroutine(sigma) and home.split(".")[0] not in ("math", "numpy", "scipy")
    if len(names) > 1 or (named and names and _STATE.fullmatch(names[0])):
        raise TypeError(
            f"sigma takes ({', '.join(names)}), but the noise must be additive: sigma(t) may "
            "depend on the time alone. If it does, write it as lambda t: ... For noise g(X) dW, "
            "change to the variable Y = integral of dx / g(x), whose noise is dW. Thus "
            "dX = b dt + s X dW becomes, for Y = log X, dY = (b / X - s**2 / 2) dt + s dW; "
            "apply phi to exp(Y)."
        )


def _evaluate(sigma: Callable[[float], Any], t: float) -> Array:
    try:
        with np.errstate(all="ignore"):
            value = sigma(t)
    except (ArithmeticError, ValueError) as error:
        raise ValueError(
            f"sigma({t:g}) raises {error!r}, but sigma must be finite from t = 0 to T. If it is "
            "singular at an end, keep t away from there: lambda t: sigma(np.clip(t, a, b))."
        ) from error
    return _numbers(f"sigma({t:g})", value)


def _numbers(name: str, value: Any) -> Array:
    array = checks.real_array(name, value)
    if array.ndim > 1:
        raise ValueError(
            f"{name} has shape {array.shape}, but must be a number or a vector. "
            "For noise G dW with a constant matrix G, pass Q = G @ G.T."
        )
    return array
