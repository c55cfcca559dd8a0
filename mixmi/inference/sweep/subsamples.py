"""Some of a flat file's rows, on which the pilot and most of the warm-up of a large file run."""

from dataclasses import replace

import jax
import numpy as np

from mixmi.encoded import Encoded
from mixmi.inference.sweep.padding import arrays_at
from mixmi.inference.sweep.plan import Plan, make_plan


def subsample(data: Encoded, size: int, seed: int) -> Encoded:
    """Return so many rows at random. With the same seed, they are among any larger number."""
    rows = np.sort(np.random.default_rng(seed).permutation(int(data.sample_size))[:size])
    return replace(data, **jax.device_put(arrays_at(data, rows)), real_rows=None)


def plan_for_subsample(
    plan: Plan, data: Encoded, size: int, seed: int
) -> tuple[Plan, Encoded] | None:
    """Return the same model on a `subsample`, or None unless its parameters are the same there.

    Rows in groups are not exchangeable, and a model may have arrays of its own by row.
    """
    if data.groups or data.groupings or data.samples or data.held:
        return None
    some = replace(subsample(data, size, seed), chosen=tuple(plan.classes.items()), fitted=True)
    try:
        smaller = make_plan(
            plan.model, some, plan.nuts.num_adapt if plan.nuts else 0, plan.columns or None
        )
    except (ValueError, TypeError, LookupError, AssertionError):
        return None
    same = smaller.parameters == plan.parameters and smaller.classes == plan.classes
    return (smaller, some) if same else None
