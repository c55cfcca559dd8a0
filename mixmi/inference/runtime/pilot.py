"""The pilot run, which sets the numbers of classes that a model leaves to the library."""

from dataclasses import replace

import numpy as np

from mixmi.inference.runtime.chains import Launch, chain_seeds
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.state import Inputs, make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import Plan, make_plan
from mixmi.inference.sweep.records import occupied_name
from mixmi.inference.sweep.subsamples import plan_for_subsample
from mixmi.inference.tracing.reading import read_graph

NUM_CHAINS, NUM_WARMUP, NUM_SAMPLES = 2, 200, 50
# A chain opens new classes slowly, so nearly all occupied already means too few.
FULL = 0.9
# A larger file's pilot runs on so many of its rows.
MOST_ROWS = 2**15


def open_sites(plan: Plan, inputs: Inputs) -> list[str]:
    """Return the class sites whose size follows `Encoded.num_classes` and a pilot can judge."""
    judged = [s for s in plan.classes if plan.is_truncated(s) or plan.has_pilot_prior(s)]
    if not judged:
        return []
    least, most = (sizes_taken(plan, inputs, dict.fromkeys(judged, size)) for size in (1, 10**4))
    return [site for site in judged if least[site] < most[site]]


def sizes_taken(plan: Plan, inputs: Inputs, wanted: dict[str, int]) -> dict[str, int]:
    """Return the numbers of classes that the model takes when it is offered these."""
    nodes = read_graph(plan.model, replace(inputs.data, chosen=tuple(wanted.items()))).nodes
    return {site: nodes[site].size for site in wanted}


def choose_classes(
    chain: Chain, inputs: Inputs, num_adapt: int, seed: int, progress: bool, launch: Launch
) -> tuple[dict[str, int], dict[str, int]]:
    """Return, for each open site, its number of classes and the most that the pilot occupied.

    The pilot's classes double until some stay empty, or the model takes no more. A truncated
    infinite mixture keeps that room; a finite one takes the most classes that were ever occupied
    (Vidotto 2018, 3.2.4).
    """
    plan = chain.plan
    sizes = {site: plan.classes[site] for site in open_sites(plan, inputs)}
    if plan.advice:  # Short chains are their own pilot: they run again if they fill the classes.
        return sizes, {}
    large = sizes and inputs.data.sample_size > 1.5 * MOST_ROWS
    smaller = plan_for_subsample(plan, inputs.data, MOST_ROWS, seed) if large else None
    rows = make_inputs(replace(smaller[1], fitted=False)) if smaller else inputs
    while sizes:
        data = replace(rows.data, chosen=tuple(sizes.items()), pilot=np.True_)  # type: ignore[arg-type]
        pilot = replace(chain, plan=make_plan(plan.model, data, num_adapt))
        total = NUM_CHAINS * (NUM_WARMUP + NUM_SAMPLES)
        label = f"Pilot, {' and '.join(map(str, sizes.values()))} classes"
        with progress_bar(label, total, progress) as tick:
            chains = launch(pilot, rows._replace(data=data), chain_seeds(seed, 1, NUM_CHAINS))
            chains.run(NUM_WARMUP, tick)
            draws = chains.run(NUM_SAMPLES, tick, thinning=1)["posterior"]
        most = {site: int(draws[occupied_name(site, plan)].max()) for site in sizes}
        full = {site: 2 * size for site, size in sizes.items() if FULL * size < most[site]}
        larger = sizes_taken(plan, inputs, sizes | full) if full else sizes
        if larger == sizes:
            return {s: sizes[s] if plan.is_truncated(s) else most[s] for s in sizes}, most
        sizes = larger
    return {}, {}
