"""Running a plain model on the data once, to learn what a trace of shapes cannot show.

That is which columns its sites observe, whether it takes a missing value as a predictor, and
whether a row's density depends on other rows' classes.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions.transforms import biject_to

from mixmi.distributions.groups import Spread
from mixmi.encoded import Encoded
from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.tracing.columns import (
    Columns,
    by_row,
    cells_of,
    check_new_rows,
    match_columns,
    observed_of,
    spans,
)
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import (
    Message,
    Model,
    ModelError,
    UnmodelledColumnsError,
    Values,
    placeholder,
    sample_sites,
    trace_model,
)

_HOW = (
    "A site must have obs=data.codes under Items, or observe the column from data.codes or "
    "data.values under a mask that is true exactly where it has a value"
)


def find_columns(
    model: Model, data: Encoded, graph: Graph, fitted: Mapping[str, Columns] | None = None
) -> dict[str, Columns]:
    """Return the columns of each plain site, or refuse the model. New rows have the ``fitted``."""
    wanted = [
        [*range(0 if part.answers else unit.num_items)]
        + [unit.num_items + v for v in range(0 if part.scores else unit.num_amounts)]
        for part, unit in zip(graph.parts, data.units, strict=True)
    ]
    observed_sites = (node for node in graph.nodes.values() if node.observed and node.unit)
    plain = [node for node in observed_sites if not node.holds and node.kind is not Spread]
    by_site: dict[str, Columns] = {}
    if any(wanted) and plain:
        probe = _Probe(model, data, graph, [node.name for node in plain])
        for at, unit in enumerate(data.units):
            observed = {n: x for n, x in probe.baseline["observed"][at].items() if n not in by_site}
            if fitted is None:
                in_order = {
                    node.name: observed[node.name] for node in plain if node.name in observed
                }
                by_site |= match_columns(in_order, unit, at, wanted[at])
            for name, columns in (fitted or {}).items():
                if columns.part == at:
                    check_new_rows(name, columns, observed[name], unit)
                    by_site[name] = columns
    for at, unit in enumerate(data.units):
        taken = {p for columns in by_site.values() if columns.part == at for p in columns.positions}
        left = [position for position in wanted[at] if position not in taken]
        if left and by_site and graph.has_predictors:
            left = [p for p in left if np.isnan(cells_of(unit)[:, p]).any()]
        if left:
            items = [p for p in left if p < unit.num_items]
            continuous = [p - unit.num_items for p in left[len(items) :]]
            waves = ", with the waves as the axis after the people" * bool(unit.num_waves)
            reason = f"{_HOW}{waves}." if items or plain else ""
            raise UnmodelledColumnsError(items, continuous, at > 0, reason)
    if by_site and fitted is None:
        probe.check_predictors(by_site)
        probe.check_rows_apart()
    elif by_site and graph.has_predictors:
        for name, columns in by_site.items():
            cells = cells_of(data.units[columns.part])[:, columns.positions[columns.complete]]
            if np.isnan(cells).any():
                raise ModelError(
                    f"The model takes complete columns as predictors, but new rows lack {name!r}."
                )
    return by_site


class _Probe:
    """The model's sites of rows and groups, at arbitrary values of its latent sites."""

    def __init__(self, model: Model, data: Encoded, graph: Graph, plain: list[str]) -> None:
        self.data, self.graph, self.rng = data, graph, np.random.default_rng(0)
        self.classes = {
            node.name: self.rng.integers(node.num_values or 1, size=node.shape, dtype=np.int32)
            for node in graph.classes
        }
        sizes = {n.name: n.shape for n in graph.nodes.values() if not (n.observed or n.discrete)}
        normals = {name: self.rng.normal(size=shape) for name, shape in sizes.items()}

        def run(data: Encoded, given: Values, normals: Values) -> dict[str, Any]:
            def arbitrary(message: Message) -> Array:
                if message["name"] not in normals:
                    return placeholder(message)
                transform, noise = biject_to(message["fn"].support), normals[message["name"]]
                return transform(jnp.resize(noise / 2, transform.inverse_shape(noise.shape)))

            sites = sample_sites(trace_model(model, data, given, arbitrary))
            outputs: dict[str, Any] = {"observed": [], "densities": {}}
            for part in graph.parts:
                names = [name for name in plain if spans(sites[name], part)]
                outputs["observed"].append({name: observed_of(sites[name], part) for name in names})
            for name, site in sites.items():
                for part in [part for part in graph.parts if spans(site, part) and not site.holds][
                    :1
                ]:
                    by_cell = by_row(site.log_prob_by_cell(), site, part, event=False)
                    outputs["densities"][name] = by_cell.sum(1).reshape(part.shape)
            outputs["values"] = {name: jnp.asarray(sites[name].value) for name in plain}
            outputs["arguments"] = {
                name: site.arrays
                for name, site in sites.items()
                if graph.nodes[name].unit and not site.holds
            }
            return outputs

        def compiled(data: Encoded, given: dict[str, Any]) -> dict[str, Any]:
            program = Traced(run, data, given, normals, rough=True).compile()
            return jax.device_get(program(data, given, normals))

        self.run = compiled
        self.baseline = compiled(data, self.classes)

    def check_predictors(self, by_site: Mapping[str, Columns]) -> None:
        """Move the incomplete columns on by a row, and refuse any site whose arguments change."""
        units = []
        for unit in self.data.units:
            incomplete = np.isnan(cells_of(unit)).any(0)
            items, continuous = np.split(incomplete, [unit.num_items])
            moved = {"codes": (items, 0), "bounds": (continuous, 1), "values": (continuous, 0)}
            arrays = {
                field: np.where(columns, np.roll(array, 1, axis), array)
                for field, (columns, axis) in moved.items()
                if (array := getattr(unit, field)) is not None
            }
            units.append(replace(unit, **arrays))
        data = replace(units[0], groups=units[1]) if self.data.groups else units[0]
        # A site whose columns the model closes over moves only if its value is given.
        given = {
            name: np.roll(self.baseline["values"][name], 1, self.graph.nodes[name].axis)
            for name, columns in by_site.items()
            if not columns.complete.any()
        }
        after = self.run(data, self.classes | given)["arguments"]
        for name, before in self.baseline["arguments"].items():
            if not all(_same(a, b).all() for a, b in zip(before, after[name], strict=True)):
                raise ModelError(
                    f"Site {name!r} depends on a column that has missing values, which a mask does "
                    "not fill in. Only complete columns may be predictors; let it use the classes."
                )

    def check_rows_apart(self) -> None:
        """Change some rows' classes, and refuse any site whose density changes in other rows."""
        for node in self.graph.classes:
            chosen = self.rng.random(node.shape) < 0.5
            old = self.classes[node.name]
            new = np.where(chosen, (old + 1) % (node.num_values or 1), old)
            after = self.run(self.data, self.classes | {node.name: new})["densities"]
            for child in self.graph.children(node.name):
                before = self.baseline["densities"].get(child.name)
                if child.unit != node.unit or before is None or before.size % chosen.size:
                    continue
                changed = ~_same(before, after[child.name]).reshape(chosen.size, -1).all(1)
                if (changed & ~chosen.ravel()).any():
                    raise ModelError(
                        f"Site {child.name!r} depends on the classes {node.name!r} of other rows "
                        "or waves than its own, so they cannot be drawn one by one."
                    )


def _same(before: Any, after: Any) -> Any:
    return np.isclose(before, after, rtol=1e-3, atol=1e-5, equal_nan=True)
