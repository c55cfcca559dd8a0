"""Drawing every row's class together with its unknown responses, in a pattern mixture.

An item depends on one response at most. So given the class, the responses are summed out one by
one, and the cost grows with the number of waves and not with the number of patterns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.classes import EXACT, choose, in_blocks
from mixmi.kernels.gamma import open_uniform


class Response(NamedTuple):
    """What leaving at one wave changes: the log table at ``columns``, and the class's log odds."""

    columns: slice
    log_ratios: Array
    log_stay: Array
    log_leave: Array


class PatternDraw(NamedTuple):
    """The classes and who ``left``, with the counts of all answers and of the leavers' alone."""

    classes: Array
    left: Array
    log_likelihood: Array
    counts: Array
    leaver_counts: Array


def draw_patterns(
    rng_key: Array,
    log_prior: Array,
    log_table: Array,
    responses: Sequence[Response],
    blocks: Array,
    stayed: Array,
) -> PatternDraw:
    """Do as `draw_classes` does. ``stayed`` is ``(rows, responses)``, with -1 for unknown."""
    num_rows, size = len(stayed), len(log_table)
    by_row = in_blocks(log_prior.T) if log_prior.shape[1] > 1 else None

    def one_block(counts: tuple[Array, list[Array]], block: Any) -> tuple[Any, tuple[Array, ...]]:
        indicators, known, uniform, own_prior = block
        answers = indicators.astype(log_table.dtype)
        logits = jnp.einsum("kl,nl->kn", log_table, answers, precision=EXACT)
        logits += log_prior if own_prior is None else own_prior.T
        factors, odds = jnp.ones(()), []
        parts = [indicators[:, r.columns].astype(log_table.dtype) for r in responses]
        for response, part, own in zip(responses, parts, known, strict=True):
            leave = jnp.einsum("kl,nl->kn", response.log_ratios, part, precision=EXACT)
            leave += (response.log_leave - response.log_stay)[:, None]
            odds.append(leave)
            larger = jnp.where(own == 0, leave, jnp.where(own == 1, 0.0, jnp.maximum(leave, 0.0)))
            logits += response.log_stay[:, None] + larger
            factors *= 1 + (own < 0) * jnp.exp(-jnp.abs(leave))
        classes, log_total = choose(uniform[0], logits, factors)
        own_odds = jnp.stack([jnp.take_along_axis(x, classes[None], 0)[0] for x in odds])
        left = jnp.where(known < 0, uniform[1:] < jax.nn.sigmoid(own_odds), known == 0)
        leavers = [
            total.at[jnp.where(gone, classes, size)].add(part, mode="drop")
            for total, gone, part in zip(counts[1], left, parts, strict=True)
        ]
        return (counts[0].at[classes].add(answers), leavers), (classes, left.T, log_total)

    uniform = open_uniform(rng_key, (len(blocks), 1 + len(responses), blocks.shape[1]))
    empty = jnp.zeros_like(log_table), [jnp.zeros_like(r.log_ratios) for r in responses]
    rows = blocks, in_blocks(stayed, fill=1).swapaxes(1, 2), uniform, by_row
    (counts, parts), drawn = jax.lax.scan(one_block, empty, rows)
    classes, left, log_total = (x.reshape(-1, *x.shape[2:])[:num_rows] for x in drawn)
    leavers = jnp.zeros_like(counts)
    for response, part in zip(responses, parts, strict=True):
        leavers = leavers.at[:, response.columns].add(part)
    return PatternDraw(classes, left, log_total.sum(), counts, leavers)
