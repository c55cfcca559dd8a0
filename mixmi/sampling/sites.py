"""Running a model at given values, and reading the sample sites that it makes."""

import inspect
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers

from mixmi.encoded import Encoded

Model = Callable[[Encoded], Any]
Message = dict[str, Any]
Values = dict[str, Array]
# Arguments that are Python numbers, but no parameters.
_SETTINGS = {"nested", "predictive"}
# NumPyro has one stack of handlers for all threads.
_tracing = threading.RLock()


class ModelError(ValueError):
    """The driver cannot sample this model."""


class UnmodelledAmountsError(ModelError):
    """The data have continuous columns, and the model has no site for them."""


def unwrapped(fn: dist.Distribution) -> Any:
    """Return a distribution without the wrappers that plates and ``to_event`` add."""
    while isinstance(fn, dist.ExpandedDistribution | dist.Independent):
        fn = fn.base_dist
    return fn


class Site(NamedTuple):
    """One sample statement, as NumPyro traced it."""

    fn: dist.Distribution
    value: Array
    observed: bool
    scale: Any
    plates: tuple[Any, ...]

    @property
    def base(self) -> Any:
        """The distribution, `unwrapped`."""
        return unwrapped(self.fn)

    @property
    def kind(self) -> type | None:
        """The exact type of `base`, or None where a scale handler changes the density."""
        return type(self.base) if self.scale is None else None

    @property
    def parameters(self) -> dict[str, Any]:
        """The numeric arguments of `base`, in the order of its constructor."""
        # A Wishart leaves its arguments with the distribution that it transforms.
        held = vars(getattr(self.base, "base_dist", self.base)) | vars(self.base)
        if "scale_matrix" in held:
            held.pop("scale_tril", None)
        names = inspect.signature(type(self.base).__init__).parameters
        numeric = Array | np.ndarray | np.number | float | int
        return {
            name: held[name]
            for name in names
            if isinstance(held.get(name), numeric) and name not in _SETTINGS
        }

    def levels_of(self, field: str) -> tuple[int, ...] | None:
        """Return the levels of the items that a table holds, if it holds items."""
        partial = field in ("leaver_table", "unasked_table")
        return getattr(self.base, "leaver_levels" if partial else "levels", None)

    def log_prob(self) -> Array:
        """Return the log density of the value, one number for each element of the plates."""
        log_prob = jnp.asarray(self.fn.log_prob(self.value))
        return log_prob if self.scale is None else self.scale * log_prob


Sites = dict[str, Site]


def trace_model(
    model: Model,
    data: Encoded,
    values: Mapping[str, Array],
    otherwise: Callable[[Message], Array] | None = None,
) -> dict[str, Message]:
    """Trace ``model`` with its sample sites set to ``values``, or by ``otherwise`` if latent."""

    def value_of(message: Message) -> Array | None:
        if message["type"] == "plate" and message["args"][1] not in (None, message["args"][0]):
            raise ModelError(f"Plate {message['name']!r} subsamples, which a Gibbs sweep cannot.")
        if message["type"] != "sample":
            return None
        if message["name"] in values:
            return values[message["name"]]
        if message["is_observed"]:
            return None
        if 0 in message["fn"].shape():
            return jnp.zeros(message["fn"].shape())
        return None if otherwise is None else otherwise(message)

    return trace_with(model, data, value_of)


def trace_with(
    model: Model, data: Encoded, value_of: Callable[[Message], Any]
) -> dict[str, Message]:
    """Trace ``model``, with each site set to what ``value_of`` returns, unless that is None."""
    with _tracing:
        return handlers.trace(handlers.substitute(model, substitute_fn=value_of)).get_trace(data)


def sample_sites(trace: Mapping[str, Message]) -> Sites:
    """Return the sample sites of a trace, in the model's order.

    Latent sites of size zero, such as the means of a file without amounts, are left out.
    """
    return {
        name: Site(m["fn"], m["value"], m["is_observed"], m["scale"], tuple(m["cond_indep_stack"]))
        for name, m in trace.items()
        if m["type"] == "sample" and (m["is_observed"] or jnp.size(m["value"]))
    }


def placeholder(message: Message) -> Array:
    """Return any value of the right shape and support, drawing nothing."""
    fn = message["fn"]
    zeros = jnp.zeros(fn.shape(message["kwargs"].get("sample_shape", ())))
    return zeros.astype(jnp.int32) if fn.support.is_discrete else fn.support.feasible_like(zeros)
