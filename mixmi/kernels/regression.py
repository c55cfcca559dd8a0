"""A regression on the main effects of categorical items, in each of several classes.

``coefs`` is ``(classes, 1 + levels, q)``: an intercept, and then one row for every level of every
item. Given the other items, one item's levels never share a row of data. So its coefficients are
drawn level by level, and no matrix of levels by levels is formed or factorised.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from mixmi.kernels.blocks import in_blocks, materialized, rows_of
from mixmi.kernels.bundles import bundle
from mixmi.kernels.classes import EXACT, choose
from mixmi.kernels.levels import Levels, first_level
from mixmi.kernels.wishart import one_by_one

TILE_ROWS = 256


def design_rows(codes: Array, levels: Levels) -> Array:
    """Return the ``(1 + items, rows)`` rows of ``coefs`` that each row of data uses."""
    items = codes.T.astype(jnp.int32) + 1 + first_level(levels)[:, None]
    return jnp.concatenate([jnp.zeros((1, len(codes)), jnp.int32), items])


def fitted(coefs: Array, classes: Array, codes: Array, levels: Levels) -> Array:
    """Return each row's ``(rows, q)`` mean."""
    flat = materialized(coefs.transpose(2, 0, 1)).reshape(coefs.shape[-1], -1)
    rows = materialized(design_rows(codes, levels) + classes * coefs.shape[1])

    def mean(table: Array) -> Array:
        return materialized(rows_of(table, rows)).sum(0)

    return jax.lax.map(mean, flat).T


def squared_distances(
    coefs: Array, whiten: Array, codes: Array, scores: Array, levels: Levels
) -> Array:
    """Return the ``(classes, rows)`` Mahalanobis distances."""
    num_classes, _, size = coefs.shape
    # Each class's whitened residual is linear in the scores, less the sum of its answers' effects.
    effects = jnp.einsum("kuv,kpv->ukp", whiten, coefs, precision=EXACT).reshape(-1, coefs.shape[1])
    slopes, rows = whiten.transpose(2, 1, 0).reshape(size, -1), bundle(codes, levels)
    intercepts, by_cell = materialized(effects[:, 0]), rows.by_cell(-effects[:, 1:])

    def one_block(block: tuple[Array, Array]) -> Array:
        white = jnp.matmul(block[0], slopes, precision=EXACT) - intercepts
        parts = jnp.split(rows.add_up(white, by_cell, block[1]), size, 1)
        return sum((part**2 for part in parts), jnp.zeros(()))

    distances = jax.lax.map(one_block, (in_blocks(scores), rows.blocks))
    return distances.reshape(-1, num_classes)[: len(codes)].T


def scatter_matrices(residual: Array, classes: Array, num_classes: int) -> Array:
    """Return each class's sum of outer products of its rows' residuals."""

    def one_block(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return total.at[block[1]].add(block[0][:, :, None] * block[0][:, None]), None

    empty = jnp.zeros((num_classes, residual.shape[1], residual.shape[1]))
    return jax.lax.scan(one_block, empty, (in_blocks(residual), in_blocks(classes)))[0]


def by_width(levels: Levels) -> list[tuple[NDArray[np.intp], int]]:
    """Group the items, each group with its most levels, so that one loop can serve a group.

    The wide items get a second loop if that saves enough padding to be worth compiling.
    """
    sizes = np.array(levels, int)
    if not len(sizes):
        return []
    cuts = np.unique(sizes)
    padded = [np.where(sizes <= cut, cut, cuts[-1]).sum() for cut in cuts]
    cut = cuts[np.argmin(padded)] if padded[-1] - min(padded) > 100 else cuts[-1]
    groups = np.flatnonzero(sizes <= cut), np.flatnonzero(sizes > cut)
    return [(items, int(sizes[items].max())) for items in groups if len(items)]


def draw_coefs(
    normals: Array,
    deviations: Array,
    prior_precision: Array,
    row_scale: Array,
    precision: Array,
    residual: Array,
    classes: Array,
    codes: Array,
    levels: Levels,
) -> tuple[Array, Array]:
    """Redraw the coefficients' deviations from their prior mean, item by item.

    Also return the new residuals. Each class is first rotated so that its prior and its noise are
    both diagonal, which leaves independent scalar draws.

        deviation | rest ~ Normal(v e s, v),  1 / v = row_scale^-2 + n e

    Here e is an eigenvalue of the scaled ``precision``, and s sums the partial residuals of the n
    rows with that class and level. ``precision`` is ``(classes, q, q)``, and ``residual`` is
    ``(rows, q)``.
    """
    num_classes, num_coefs, size = deviations.shape
    root = jnp.sqrt(prior_precision)
    eigenvalues, rotation = one_by_one(jnp.linalg.eigh, precision / root / root[:, None])
    eigenvalues = jnp.maximum(eigenvalues, 0.0)
    blocks = (1, *levels)
    starts, rows, pad = first_level(blocks), design_rows(codes, levels), max(blocks)

    # (classes, coefficients, q) to (coefficients, classes, q), padded so that any slice fits.
    def by_level(table: Array) -> Array:
        return jnp.pad(table.swapaxes(0, 1), [(0, pad), (0, 0), (0, 0)])

    table = by_level(jnp.matmul(deviations * root, rotation, precision=EXACT))
    noise, row_precision = by_level(normals), by_level(row_scale[None, :, None] ** -2)
    rotated = jnp.einsum("nu,nuv->nv", residual * root, rotation[classes], precision=EXACT)

    for items, width in by_width(blocks):

        def one_item(
            state: tuple[Array, Array], item: Any, width: int = width
        ) -> tuple[tuple[Array, Array], None]:
            (table, rotated), (start, count, row) = state, item
            old = jax.lax.dynamic_slice_in_dim(table, start, width)
            cell = (row - start) * num_classes + classes
            counts = jnp.zeros(width * num_classes).at[cell].add(1).reshape(width, -1, 1)
            sums = jnp.zeros((width * num_classes, size)).at[cell].add(rotated).reshape(old.shape)
            variance = 1 / (
                jax.lax.dynamic_slice_in_dim(row_precision, start, width) + counts * eigenvalues
            )
            new = variance * eigenvalues * (sums + counts * old)
            new += jnp.sqrt(variance) * jax.lax.dynamic_slice_in_dim(noise, start, width)
            new = jnp.where(jnp.arange(width)[:, None, None] < count, new, old)
            table = jax.lax.dynamic_update_slice_in_dim(table, new, start, 0)
            return (table, rotated - (new - old).reshape(-1, size)[cell]), None

        each = starts[items], np.array(blocks)[items], rows[items]
        (table, rotated), _ = jax.lax.scan(one_item, (table, rotated), each)

    drawn = jnp.einsum("pkv,kuv->kpu", table[:num_coefs], rotation, precision=EXACT) / root
    return drawn, jnp.einsum("nv,nuv->nu", rotated, rotation[classes], precision=EXACT) / root


def gap_tiles(codes: NDArray[np.integer]) -> NDArray[np.int32]:
    """Return ``(items, tiles, rows of a tile)``: the rows that lack each item.

    They are padded with ``len(codes)``, so that neither the shape nor the compiled program depends
    on which values are missing.
    """
    num_rows, num_items = codes.shape
    size = min(TILE_ROWS, num_rows)
    tiles = np.full((num_items, -(-num_rows // size), size), num_rows, np.int32)
    for item, column in enumerate(codes.T):
        rows = np.flatnonzero(column < 0)
        tiles[item].reshape(-1)[: len(rows)] = rows
    return tiles


def draw_predictors(
    uniform: Array,
    tiles: Array,
    log_table: Array,
    item_classes: Array,
    coefs: Array,
    precision: Array,
    classes: Array,
    codes: Array,
    residual: Array,
    levels: Levels,
) -> Array:
    """Redraw each missing answer from its item's probabilities times the regression's density.

    log p(x_ij = l | rest) = log_table[h_i, l] + e_l' P r - e_l' P e_l / 2 + constant

    e_l is the level's effect and P the precision, both in the row's class; r is the row's residual
    without item j, and h_i its class in ``item_classes``. ``uniform`` is shaped as ``tiles``.
    """
    num_rows, pad = len(codes), max(levels)
    effects = jnp.pad(coefs[:, 1:], [(0, 0), (0, pad), (0, 0)])
    log_table = jnp.pad(log_table, [(0, 0), (0, pad)])
    state = codes.T, residual

    for items, width in by_width(levels):

        def one_item(
            state: tuple[Array, Array], item: Any, width: int = width
        ) -> tuple[tuple[Array, Array], None]:
            j, start, count = item
            contrasts = jax.lax.dynamic_slice_in_dim(effects, start, width, 1)
            # Only differences matter, and small numbers keep their digits.
            contrasts -= contrasts[:, :1]
            weighted = jnp.matmul(contrasts, precision, precision=EXACT)  # (classes, width, q)
            quadratic = materialized((contrasts * weighted).sum(-1) / 2)
            weighted = materialized(jnp.moveaxis(weighted, -1, 0))  # (q, classes, width)
            prior = jax.lax.dynamic_slice_in_dim(log_table, start, width, 1)

            def one_tile(t: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                codes, residual = state
                target = tiles[j, t]
                rows = jnp.minimum(target, num_rows - 1)
                k = classes[rows]
                partial = residual[rows] + contrasts[k, codes[j, rows]]
                linear = sum(
                    rows_of(column, k) * partial[:, v, None] for v, column in enumerate(weighted)
                )
                logits = prior[item_classes[rows]] - quadratic[k] + linear
                logits = jnp.where(jnp.arange(width) < count, logits, -jnp.inf)
                level, _ = choose(uniform[j, t], materialized(logits), axis=1)
                return (
                    codes.at[j, target].set(level.astype(codes.dtype), mode="drop"),
                    residual.at[target].set(partial - contrasts[k, level], mode="drop"),
                )

            return jax.lax.fori_loop(0, (tiles[j, :, 0] < num_rows).sum(), one_tile, state), None

        each = items, first_level(levels)[items], np.array(levels)[items]
        state, _ = jax.lax.scan(one_item, state, each)
    return state[0].T
