"""Drawing every row's class together with its unknown responses, in a pattern mixture.

An item depends on one response at most. So given the class, the responses are summed out one by
one, and the cost grows with the number of waves and not with the number of patterns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.kernels.blocks import in_blocks
from mixmi.kernels.bundles import Bundled, bundle
from mixmi.kernels.classes import choose, prior_by_block
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.levels import item_of_level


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
    codes: Array,
    rows: Bundled,
    stayed: Array,
) -> PatternDraw:
    """Draw each row's class with its unknown responses summed out, and then those responses.

    p(z = k | x) is the prior of k, times p(x | k) for a stayer, times for each response
    stay_k * (1, o_k or 1 + o_k) as the row stayed, left or was not asked. Here o_k is the odds of
    leaving given k and the answers. Then an unknown response is a leaving with odds o_z.

    ``stayed`` is ``(rows, responses)``, with -1 for unknown. The rest is as in `draw_classes`.
    """
    size, (prior, by_row) = len(log_table), prior_by_block(log_prior)
    items = [np.unique(item_of_level(rows.levels)[r.columns]) for r in responses]
    parts = [bundle(codes[:, some], tuple(rows.levels[j] for j in some)) for some in items]
    by_cell = rows.by_cell(log_table)
    ratios = [part.by_cell(r.log_ratios) for part, r in zip(parts, responses, strict=True)]

    def one_block(tallies: tuple[Array, list[Array]], block: Any) -> tuple[Any, tuple[Array, ...]]:
        cells, cells_by_part, known, uniform, block_prior = block
        logits = rows.add_up(block_prior if prior is None else prior, by_cell, cells)
        factors, log_odds = jnp.ones(()), []
        for i, response in enumerate(responses):
            leave = parts[i].add_up(
                response.log_leave - response.log_stay, ratios[i], cells_by_part[i]
            )
            log_odds.append(leave)
            responded = known[i, :, None]
            # log(1 + o) is split into max(log o, 0) and a factor, which saves a logarithm.
            larger = jnp.where(
                responded == 0, leave, jnp.where(responded == 1, 0.0, jnp.maximum(leave, 0.0))
            )
            logits += response.log_stay + larger
            factors *= 1 + (responded < 0) * jnp.exp(-jnp.abs(leave))
        classes, log_total = choose(uniform[0], logits, factors, axis=1)
        chosen_log_odds = jnp.stack(
            [jnp.take_along_axis(x, classes[:, None], 1)[:, 0] for x in log_odds]
        )
        left = jnp.where(known < 0, uniform[1:] < jax.nn.sigmoid(chosen_log_odds), known == 0)
        leavers = [
            part.tally(tally, classes, part_cells * gone)
            for part, tally, part_cells, gone in zip(
                parts, tallies[1], cells_by_part, left, strict=True
            )
        ]
        return (rows.tally(tallies[0], classes, cells), leavers), (classes, left.T, log_total)

    num_blocks, _, block_rows = rows.blocks.shape
    uniform = open_uniform(rng_key, (num_blocks, 1 + len(responses), block_rows))
    empty = rows.no_tally(size), [part.no_tally(size) for part in parts]
    known = in_blocks(stayed, fill=1).swapaxes(1, 2)
    blocks = rows.blocks, [part.blocks for part in parts], known, uniform, by_row
    (tally, tallies), drawn = jax.lax.scan(one_block, empty, blocks)
    classes, left, log_total = (x.reshape(-1, *x.shape[2:])[: len(stayed)] for x in drawn)
    leavers = jnp.zeros_like(log_table)
    for response, part, leaver_tally in zip(responses, parts, tallies, strict=True):
        leavers = leavers.at[:, response.columns].add(part.by_level(leaver_tally))
    return PatternDraw(classes, left, log_total.sum(), rows.by_level(tally), leavers)
