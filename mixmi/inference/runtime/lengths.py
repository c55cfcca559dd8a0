"""How many chains a run has, how long they are at first, and when they impute."""

from typing import NamedTuple

from mixmi.encoded import Encoded
from mixmi.inference.runtime.diagnostics import MIN_DRAWS
from mixmi.inference.runtime.runs import Settings
from mixmi.inference.sweep.plan import Plan

NUM_WARMUP, NUM_SAMPLES, SPACING = 200, 200, 50
# Without classes NUTS does all the work, and needs longer to learn its mass matrix.
NUM_NUTS_WARMUP = 500
# Regressions alone have one mode, and mix twice as fast. Variances between groups settle later.
NUM_REGRESSION_WARMUP, NUM_GROUPED_WARMUP, QUICKER_REGRESSIONS = 100, 150, 2
# The chains together hold about this many cells, unless four chains hold more.
CELL_BUDGET = 4_000_000


class Lengths(NamedTuple):
    """The number of chains, and the sweeps of their first warm-up and draws."""

    num_chains: int
    num_warmup: int
    num_samples: int


def lengths_of(settings: Settings, data: Encoded, plan: Plan, large: bool = False) -> Lengths:
    """Return the user's lengths, or ours. A ``large`` file's chains get half as many draws.

    Its priors' parameters, which are the slowest to mix, hardly matter to its imputations.
    """
    samples, spacing = NUM_SAMPLES, SPACING
    if advice := plan.advice:
        num_chains, num_warmup = advice.num_chains, advice.num_warmup
        samples, spacing = advice.num_samples, advice.num_samples // 5
    elif plan.classes:
        num_chains, num_warmup = default_chains(settings.m, data), NUM_WARMUP
    elif data.regressions and not plan.nuts:
        num_chains = 4
        samples, spacing = samples // QUICKER_REGRESSIONS, spacing // QUICKER_REGRESSIONS
        num_warmup = NUM_GROUPED_WARMUP if data.groupings else NUM_REGRESSION_WARMUP
    else:
        num_chains, num_warmup = 4, NUM_NUTS_WARMUP
    num_chains = settings.num_chains or num_chains
    num_warmup = num_warmup if settings.num_warmup is None else settings.num_warmup
    a_chain = -(-settings.m // num_chains)
    samples = max(samples, spacing * a_chain)
    num_samples = settings.num_samples or (max(samples // 2, MIN_DRAWS) if large else samples)
    if num_samples < a_chain:
        raise ValueError(
            f"num_samples={num_samples} is too few for m={settings.m} imputations from "
            f"{num_chains} chains: it must be at least {a_chain}."
        )
    return Lengths(num_chains, num_warmup, num_samples)


def later_warmup(num_warmup: int) -> int:
    """Return the warm-up of a chain that has had a whole one on a subsample."""
    return 40 * num_warmup // 100


def default_chains(m: int, data: Encoded) -> int:
    """Give each imputation a chain, and so a mode, of its own, as far as the file's size allows."""
    # A continuous column costs about as much as four items, and a panel's path as twenty.
    cells = data.num_rows * (data.num_items + 4 * data.num_amounts + 20 * bool(data.num_waves))
    cells *= 4 if data.samples else 1  # Missing values and responses are drawn too.
    affordable = CELL_BUDGET // cells
    return max(min(m, 20, affordable), 4)


def schedule(m: int, num_chains: int, num_samples: int) -> dict[tuple[int, int], int]:
    """Number the imputations by (chain, sweep): chains take turns, each spacing its own evenly."""
    due = {}
    for chain in range(num_chains):
        numbers = range(chain, m, num_chains)
        for turn, number in enumerate(numbers, 1):
            due[chain, turn * num_samples // len(numbers)] = number
    return due
