"""Digests that are equal in any process for the same call, whatever its addresses and hashes."""

import functools
import hashlib
import importlib.resources
import re
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from importlib.metadata import version
from numbers import Number
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from mixmi.encoded import Encoded
from mixmi.inference.tracing.sites import Model, placeholder, trace_model

_ADDRESS = re.compile(r"0x[0-9a-fA-F]{6,}")


def digest(x: Any) -> str:
    """Digest plain data by its content, and a function or any other object by its name."""
    if isinstance(x, jax.Array) and jax.numpy.issubdtype(x.dtype, jax.dtypes.prng_key):
        x = jax.random.key_data(x)
    parts: Any
    if x is None or isinstance(x, str | bytes | range | Number | np.generic):
        parts = repr(x.item() if isinstance(x, np.generic) else x)
    elif isinstance(x, Mapping):
        parts = "mapping", sorted(map(digest, x.items()))
    elif isinstance(x, Set):
        parts = "set", sorted(map(digest, x))
    elif isinstance(x, list | tuple):
        parts = [digest(one) for one in x]
    elif isinstance(x, functools.partial):
        parts = "partial", digest([x.func, x.args, x.keywords])
    elif hasattr(x, "__array__") and not isinstance(x, type):
        array = np.asarray(x)
        content = digest(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
        parts = array.dtype.str, array.shape, hashlib.sha256(content).hexdigest()
    else:
        parts = "object", getattr(x, "__name__", type(x).__name__)
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


@functools.cache
def sampler_digest() -> str:
    """Digest this package's source, and the versions of what traces it.

    Any change to those may change what a chain's state means, and no one has to remember to say so.
    """

    def sources(folder: Any) -> Iterator[bytes]:
        for entry in folder.iterdir():
            if entry.is_dir():
                yield from sources(entry)
            elif entry.name.endswith(".py"):
                yield entry.read_bytes().replace(b"\r\n", b"\n")

    packages = [version(name) for name in ("mixmi", "jax", "numpyro")]
    return digest([packages, set(sources(importlib.resources.files("mixmi")))])


def model_digest(model: Model, data: Encoded) -> str:
    """Digest what the model computes at each site, and so all that its arguments and globals do.

    It is traced as it starts, and with the fewest and the most classes that a pilot could choose.
    """
    first = _site_digests(model, data)
    limits = [tuple((site, size) for site in sorted(first)) for size in (1, 10**4)]
    return digest([first, *(_site_digests(model, replace(data, chosen=c)) for c in limits)])


def _site_digests(model: Model, data: Encoded) -> dict[str, str]:
    shapes, settings = {}, {}

    def latent(data: Encoded) -> Any:
        for name, site in trace_model(model, data, {}, placeholder).items():
            if site["type"] == "sample" and not site["is_observed"]:
                shapes[name] = site["value"]
        return shapes

    def densities(data: Encoded, values: Any) -> Any:
        by_site = {}
        for name, site in trace_model(model, data, values).items():
            if site["type"] == "sample":
                fn, value = site["fn"], site["value"]
                arrays = [x for x in jax.tree.leaves(fn) if isinstance(x, jax.Array | np.ndarray)]
                by_site[name] = [value, site["scale"], *arrays, *_log_prob(fn, value)]
                settings[name] = type(fn).__name__, site["infer"], site["is_observed"]
            elif site["type"] != "plate":
                by_site[name] = [site["value"]]
        return by_site

    try:
        values = jax.eval_shape(latent, data)
        program, outputs = jax.make_jaxpr(densities, return_shape=True)(data, values)
    except Exception:  # It may refuse these sizes. The driver reports any other fault.
        return {}
    paths = [digest(str(path)) for path, _ in jax.tree.leaves_with_path((data, values))]
    results = jax.tree.unflatten(jax.tree.structure(outputs), _output_digests(program, paths))
    # NumPyro lists a distribution's parameters in an order that differs between processes.
    return {
        name: digest([set(outputs_of_site), settings.get(name)])
        for name, outputs_of_site in results.items()
    }


def _log_prob(fn: Any, value: Any) -> list[Any]:
    """Return the log density, if the distribution can give it for data laid out for the driver."""
    try:
        return [fn.log_prob(value)]
    except (NotImplementedError, TypeError, ValueError):
        return []


def _output_digests(program: Any, inputs: Sequence[str]) -> list[str]:
    """Digest each output by the operations that lead to it, whatever order they were traced in."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.constvars, map(digest, getattr(program, "consts", ())), strict=False))
    known |= zip(jaxpr.invars, inputs, strict=True)

    def read(variable: Any) -> str:
        return digest(variable.val) if isinstance(variable, Literal) else known.get(variable, "")

    for equation in jaxpr.eqns:
        parameters = sorted((name, _parameter(p)) for name, p in equation.params.items())
        operation = str([equation.primitive.name, parameters, *map(read, equation.invars)])
        for position, variable in enumerate(equation.outvars):
            known[variable] = digest(f"{operation} {position} {variable.aval}")
    return [read(variable) for variable in jaxpr.outvars]


def _parameter(x: Any) -> Any:
    if isinstance(x, ClosedJaxpr | Jaxpr):
        return _output_digests(x, [str(n) for n in range(len(getattr(x, "jaxpr", x).invars))])
    if isinstance(x, tuple | list):
        return [_parameter(one) for one in x]
    # A rule for derivatives prints its address, and its source's path.
    return digest(x) if callable(x) or isinstance(x, Set) else _ADDRESS.sub("", str(x))
