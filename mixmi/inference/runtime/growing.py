"""Warming up on ever larger subsamples, so that a large file needs few sweeps over all its rows.

A subsample gives only the starting values of the parameters. The chains' target is the posterior of
the whole file, and their convergence is checked on that.
"""

from mixmi.encoded import Encoded
from mixmi.inference.runtime.chains import Launch, chain_seeds
from mixmi.inference.runtime.lengths import Lengths, later_warmup
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import Plan
from mixmi.inference.sweep.subsamples import plan_for_subsample
from mixmi.inference.tracing.sites import Values

# Fixed sizes share their compiled programs. One is used if the file is so many times as large.
SIZES, LEAST_GROWTH = (2**12, 2**15, 2**18, 2**21), 3
# A chain forgets a subsample's noise only slowly, so a file with cheap sweeps does without. This
# counts rows times levels, and a continuous column as so many levels.
LEAST_CELLS, CONTINUOUS_LEVELS = 2_000_000, 10


def subsamples(plan: Plan, data: Encoded, seed: int) -> list[tuple[Plan, Encoded]]:
    """Return the stages before the whole file. There are none if NUTS has to adapt to it."""
    whole = data.regressions or data
    width = sum(whole.levels) + CONTINUOUS_LEVELS * whole.quantiles.shape[1]
    if data.num_rows * width < LEAST_CELLS:
        return []
    drawn = {name for step in plan.row_steps for name in step.methods}
    if plan.nuts or any(plan.graph.nodes[name].unit for name in plan.methods.keys() - drawn):
        return []
    # A chain opens new classes slowly, so one that needs them all starts on more rows.
    sizes = (
        SIZES[1:]
        if plan.classes and (not plan.advice or plan.advice.needs_spare_classes)
        else SIZES
    )
    stages = [
        plan_for_subsample(plan, data, size, seed)
        for size in sizes
        if LEAST_GROWTH * size <= data.sample_size
    ]
    return [stage for stage in stages if stage] if all(stages) else []


def warmed_up(
    stages: list[tuple[Plan, Encoded]],
    lengths: Lengths,
    seed: int,
    launch: Launch,
    progress: bool,
) -> list[Values] | None:
    """Return each chain's parameters after the last of the stages, if there are any."""
    (num_chains, num_warmup, _), parameters = lengths, None
    for turn, (plan, data) in enumerate(stages):
        sweeps = later_warmup(num_warmup) if parameters else num_warmup
        label, ends = (
            f"Warm-up on {data.num_rows:,} rows",
            [(at, sweeps) for at in range(num_chains)],
        )
        with progress_bar(label, num_chains * sweeps, progress) as tick:
            chain, seeds = (
                Chain(plan, only_parameters=True),
                chain_seeds(seed, 3 + turn, num_chains),
            )
            chains = launch(chain, make_inputs(data), seeds, parameters=parameters)
            chains.run(sweeps, tick, impute_at=ends)
        parameters = [chains.taken[end][1] for end in ends]
    return parameters
