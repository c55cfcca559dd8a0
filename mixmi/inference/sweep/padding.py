"""Empty rows that round a file's size up, so that files of nearby sizes share their programs.

Such a row has probability 1 whatever the parameters, so it leaves their posterior as it is. That
fails if the model counts or reads the rows in any other way, and then nothing is added.
"""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mixmi.distributions.supports import Box
from mixmi.encoded import Encoded
from mixmi.encoded.groupings import Grouping
from mixmi.inference.compiling.programs import Contents
from mixmi.inference.sweep.plan import Plan
from mixmi.inference.tracing.sites import Message, Model, placeholder, trace_model

SIZES_A_DOUBLING = 8
# Larger files spend far longer sampling than compiling.
MOST_ROUNDED = 2**17


def padded(data: Encoded, num_rows: int) -> Encoded:
    """Return the data with so many rows, or as they are for 0."""
    if not num_rows:
        return data
    size = data.num_rows
    # The new rows copy the predictors and the groups of others, and lack all else.
    arrays = arrays_at(data, np.r_[np.arange(size), evenly(num_rows - size, size)])
    arrays["codes"][size:] = -1
    arrays["bounds"][0, size:], arrays["bounds"][1, size:] = -np.inf, np.inf
    if "values" in arrays:
        arrays["values"][size:] = np.nan
    if regressions := arrays.get("regressions"):
        outcomes = regressions.row_outcomes
        regressions.cells[outcomes, size:] = regressions.start[outcomes, size:] = -1
    return replace(data, **jax.device_put(arrays | {"real_rows": np.int32(size)}))


def arrays_at(data: Encoded, rows: NDArray[np.intp]) -> dict[str, Any]:
    """Return copies of the fields that go by row, at these rows."""
    ranks = evenly(len(rows), data.num_rows)
    arrays: dict[str, Any] = {
        "codes": np.asarray(data.codes)[rows],
        "bounds": np.asarray(data.bounds)[:, rows],
        "quantiles": np.asarray(data.quantiles)[ranks],
    }
    if data.values is not None:
        arrays["values"] = np.asarray(data.values)[rows]
    if regressions := data.regressions:
        cells, start = (np.asarray(x)[:, rows] for x in (regressions.cells, regressions.start))
        quantiles = np.asarray(regressions.quantiles)[ranks]
        arrays["regressions"] = replace(regressions, cells=cells, start=start, quantiles=quantiles)
        arrays["groupings"] = tuple(_at_rows(grouping, rows) for grouping in data.groupings)
    return arrays


def _at_rows(grouping: Grouping, rows: NDArray[np.intp]) -> Grouping:
    by_row = {name: getattr(grouping, name) for name in ("membership", "basis", "previous")}
    return replace(grouping, **jax.tree.map(lambda x: np.asarray(x)[..., rows], by_row))


def evenly(number: int, size: int) -> NDArray[np.intp]:
    """Return so many evenly spaced positions under ``size``."""
    return (2 * np.arange(number) + 1) * size // max(2 * number, 1)


def rows_to_run(plan: Plan, data: Encoded, keep_sites: tuple[str, ...], num_devices: int) -> int:
    """Return the number of rows to pad to, or 0 if the model would notice."""
    if data.held:
        return 0
    graph, size = plan.graph, data.num_rows
    step = max(2 ** (size.bit_length() - 1) // SIZES_A_DOUBLING, 1) if size < MOST_ROUNDED else 1
    size += -size % math.lcm(step, num_devices)
    if data.only_regressions:
        holding = {node.holds for node in graph.nodes.values() if node.unit == graph.parts[0].plate}
        return size if holding <= {"outcomes"} and not {*keep_sites} & {*graph.outcomes} else 0
    if data.groups or data.groupings or data.samples or data.regressions:
        return 0
    if set(graph.shapes) - set(graph.nodes) - _empty(graph.shapes):
        return 0
    if size == data.num_rows >= MOST_ROUNDED:
        return 0
    for name, node in graph.nodes.items():
        of_rows = node.unit or any(graph.nodes[p].unit for p in node.parents & set(graph.nodes))
        likelihood = plan.likelihoods[name]
        # A latent site of a row is summed out with it, but what it observes would weigh.
        weighs = not likelihood.ignores_empty_rows if likelihood.holds_data else node.observed
        odd = weighs or not node.unit or node.kind is None or name in keep_sites
        if of_rows and odd:
            return 0
    try:
        same = _outline(plan.model, data, data.num_rows) == _outline(plan.model, data, size)
    except (ValueError, TypeError, IndexError, AssertionError):  # It has arrays of its own by row.
        return 0
    return size if same else 0


def _empty(shapes: dict[str, tuple[int, ...]]) -> set[str]:
    return {name for name, shape in shapes.items() if 0 in shape}


def _blank(message: Message) -> Any:
    """Return a placeholder that does not itself read the rows, as one within their bounds would."""
    fn = message["fn"]
    return jnp.zeros(fn.shape()) if isinstance(fn.support, Box) else placeholder(message)


def _outline(model: Model, data: Encoded, num_rows: int) -> Any:
    """Return the constants of the model's priors, and the shapes of its parameters, at a size."""
    shapes = {}

    def priors(by_row: dict[str, Any], real_rows: Any) -> Any:
        sites = trace_model(model, replace(data, **by_row, real_rows=real_rows), {}, _blank)
        for name, site in sites.items():
            if site["type"] == "sample":
                shapes[name] = [size for size in np.shape(site["value"]) if size != num_rows]
        return [
            jax.tree.leaves(site.get("fn")) for site in sites.values() if site["type"] == "sample"
        ]

    continuous = num_rows, data.num_amounts
    given = {
        "codes": jax.ShapeDtypeStruct((num_rows, data.num_items), data.codes.dtype),
        "bounds": jax.ShapeDtypeStruct((2, *continuous), data.bounds.dtype),
        "quantiles": jax.ShapeDtypeStruct(continuous, data.quantiles.dtype),
        "values": jax.ShapeDtypeStruct(continuous, data.bounds.dtype),
    }
    program = jax.make_jaxpr(priors)(given, np.int32(0))
    by_row = set(map(id, program.jaxpr.invars[: len(given)]))
    if any(id(x) in by_row for equation in program.eqns for x in equation.invars):
        raise ValueError("The model computes on the rows.")
    return shapes, Contents(program).constants
