"""Running a model at given values, and reading the sample sites that it makes."""

import inspect
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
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


class UnmodelledColumnsError(ModelError):
    """No site holds some columns of the rows or, if ``constant``, of the groups.

    ``items`` and ``continuous`` are their positions among the columns of their kind.
    """

    def __init__(
        self, items: Sequence[int], continuous: Sequence[int], constant: bool, reason: str = ""
    ) -> None:
        super().__init__(
            f"No site observes the items {list(items)} and the continuous columns "
            f"{list(continuous)}{' of data.groups' * constant}. {reason}"
        )
        self.items, self.continuous = items, continuous
        self.constant, self.reason = constant, reason


def _layers(fn: dist.Distribution) -> Iterator[Any]:
    yield fn
    while isinstance(fn, dist.ExpandedDistribution | dist.Independent | dist.MaskedDistribution):
        yield (fn := fn.base_dist)


def unwrapped(fn: dist.Distribution) -> Any:
    """Return a distribution without the wrappers that plates, ``to_event`` and ``mask`` add."""
    return list(_layers(fn))[-1]


class Site(NamedTuple):
    """One sample statement, as NumPyro traced it.

    A *cell* is one draw from `base`. Plates and ``to_event`` lay the cells out along axes.
    """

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
        """The exact type of `base`, or None where a mask or a scale changes the density."""
        return type(self.base) if self.scale is None and not self.masked else None

    @property
    def holds(self) -> str | None:
        """For our distributions of a row's data: ``"answers"``, ``"scores"`` or ``"outcomes"``."""
        return getattr(self.base, "holds", None)

    @property
    def masked(self) -> bool:
        """Whether a mask may leave some cells out of the density."""
        return any(isinstance(fn, dist.MaskedDistribution) for fn in _layers(self.fn))

    @property
    def cell_shape(self) -> tuple[int, ...]:
        """The shape in which the cells lie."""
        shape = jnp.broadcast_shapes(self.fn.shape(), jnp.shape(self.value))
        return shape[: len(shape) - self.base.event_dim]

    @property
    def mask(self) -> Array:
        """Which cells count in the density."""
        mask = jnp.ones(self.cell_shape, bool)
        for fn in _layers(self.fn):
            if isinstance(fn, dist.MaskedDistribution):
                mask &= _with_axes(fn._mask, fn.event_dim - self.base.event_dim)
        return mask

    def axis_of(self, plate: str) -> int:
        """Return the axis of `cell_shape` that a plate runs along."""
        dim = next(frame.dim for frame in self.plates if frame.name == plate)
        return len(self.cell_shape) + dim - (self.fn.event_dim - self.base.event_dim)

    @property
    def parameters(self) -> dict[str, Any]:
        """The numeric arguments of `base`, in the order of its constructor."""
        # A Wishart leaves its arguments with the distribution that it transforms.
        attributes = vars(getattr(self.base, "base_dist", self.base)) | vars(self.base)
        if "scale_matrix" in attributes:
            attributes.pop("scale_tril", None)
        names = inspect.signature(type(self.base).__init__).parameters
        numeric = Array | np.ndarray | np.number | float | int
        return {
            name: attributes[name]
            for name in names
            if isinstance(attributes.get(name), numeric) and name not in _SETTINGS
        } | getattr(self.base, "further_parameters", {})

    @property
    def arrays(self) -> list[Array]:
        """All arrays that `base` holds, also where a user's class has not declared them."""
        return [x for x in jax.tree.leaves((self.base, self.parameters)) if isinstance(x, Array)]

    def levels_of(self, field: str) -> tuple[int, ...] | None:
        """Return the levels of the items that a table holds, if it holds items."""
        partial = field in getattr(self.base, "leaver_tables", ())
        return getattr(self.base, "leaver_levels" if partial else "levels", None)

    def log_prob(self) -> Array:
        """Return the log density of the value, one number for each element of the plates."""
        log_prob = jnp.asarray(self.fn.log_prob(self.value))
        return log_prob if self.scale is None else self.scale * log_prob

    def log_prob_by_cell(self) -> Array:
        """Return the log density of each cell, which is 0 for one that is masked."""
        log_prob = (self.base.mask(self.mask) if self.masked else self.base).log_prob(self.value)
        if self.scale is not None:
            log_prob *= _with_axes(self.scale, self.fn.event_dim - self.base.event_dim)
        return jnp.broadcast_to(log_prob, self.cell_shape)


def _with_axes(array: Any, number: int) -> Array:
    return jnp.reshape(array, jnp.shape(array) + (1,) * number)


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


def without_sites(model: Model, names: list[str], data: Encoded) -> Any:
    """Run the model with some sites, which nothing depends on, hidden from the trace."""
    filled = handlers.substitute(
        model, substitute_fn=lambda site: placeholder(site) if site["name"] in names else None
    )
    return handlers.block(filled, hide=names)(data)


def sample_sites(trace: Mapping[str, Message]) -> Sites:
    """Return the sample sites of a trace, in the model's order.

    Latent sites of size zero, such as the means of a file of items alone, are left out.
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
