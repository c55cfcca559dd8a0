"""Warming up on ever larger subsamples, so that a large file needs few sweeps over all its rows.

A subsample gives only the starting values of the parameters. The chains' target is the posterior of
the whole file, and their convergence is checked on that.
"""

from dataclasses import replace

from mixmi.encoded import Encoded
from mixmi.inference.runtime.chains import Launch, chain_seeds
from mixmi.inference.runtime.lengths import Lengths, later_warmup
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import Plan
from mixmi.inference.sweep.subsamples import plan_for_subsample, subsample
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
    fills_classes = not plan.classes or (plan.advice and not plan.advice.needs_spare_classes)
    sizes = [n for n in SIZES[not fills_classes :] if LEAST_GROWTH * n <= data.sample_size]
    stages = [plan_for_subsample(plan, data, size, seed) for size in sizes]
    return [stage for stage in stages if stage] if all(stages) else []


def warmed_up(
    stages: list[tuple[Plan, Encoded]],
    data: Encoded,
    lengths: Lengths,
    seed: int,
    launch: Launch,
    progress: bool,
) -> list[Values] | None:
    """Return each chain's parameters after the last of the stages, if there are any.

    Each chain has rows of its own. So what it keeps of their noise shows as variance between the
    imputations, and not as a bias of them all.
    """
    (num_chains, sweeps, _), parameters = lengths, list[Values]()
    for turn, (plan, like) in enumerate(stages):
        chain, earlier, parameters = Chain(plan, only_parameters=True), parameters, []
        seeds, size = chain_seeds(seed, 4 + turn, num_chains), like.num_rows
        label = f"Stage {turn + 1} of {len(stages) + 1}: warm-up on {size:,} rows"
        with progress_bar(label, num_chains * sweeps, progress) as tick:
            for at, rows_seed in enumerate(chain_seeds(seed, 3, num_chains).tolist()):
                some = replace(subsample(data, size, rows_seed), chosen=like.chosen, fitted=True)
                own = slice(at, at + 1)
                one = launch(chain, make_inputs(some), seeds[own], parameters=earlier[own])
                one.run(sweeps, tick, impute_at=[(0, sweeps)])
                parameters.append(one.taken[0, sweeps][1])
        sweeps = later_warmup(lengths.num_warmup)
    return parameters or None
