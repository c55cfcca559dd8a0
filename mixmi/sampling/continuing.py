"""Going on from a finished run: more sweeps, more imputations, or other rows."""

from dataclasses import replace
from typing import Any

import jax

from mixmi.encoded import Encoded
from mixmi.sampling.chains import Chains, chain_seeds, join_draws
from mixmi.sampling.compiled import Traced
from mixmi.sampling.driver import NUM_SAMPLES, Keep, draw
from mixmi.sampling.journal import OtherRunError
from mixmi.sampling.plan import make_plan
from mixmi.sampling.progress import progress_bar
from mixmi.sampling.runs import Run
from mixmi.sampling.sites import Model, ModelError
from mixmi.sampling.state import make_inputs
from mixmi.sampling.sweep import Chain


def extend(
    model: Model, data: Encoded, run: Run, m: int, sweeps: int | None, keep: Keep, progress: bool
) -> Run:
    """Continue the chains, and add m imputations or, for m = 0, replace them all."""
    taken = m or len(run.parameters)
    a_chain = -(-taken // run.num_chains)
    sweeps = sweeps or max(NUM_SAMPLES, 50 * a_chain)
    if sweeps < max(a_chain, run.thinning):
        raise ValueError(f"num_samples must be at least {max(a_chain, run.thinning)} here.")
    data = replace(data, chosen=run.chosen)
    chain = Chain(make_plan(model, data, 0), run.keep_sites, run.per_draw)
    with progress_bar("Sampling", run.num_chains * sweeps, progress) as tick:
        chains = Chains(chain, make_inputs(data), chain_seeds(run.seed, 0, run.num_chains))
        if changed := [
            s for s in chains.priors | run.priors if chains.priors.get(s) != run.priors.get(s)
        ]:
            raise OtherRunError(f"the site {changed[0]!r} differs")
        chains.restore(run.states)
        drawn = draw(chains, taken, sweeps, run.thinning, keep, tick)
    if not m:
        return replace(
            run, **drawn, num_warmup=run.num_warmup + run.num_samples, num_samples=sweeps
        )
    drawn["draws"] = join_draws([run.draws, drawn["draws"]], axis=1)
    drawn |= {name: getattr(run, name) + drawn[name] for name in ("imputed", "parameters")}
    return replace(run, **drawn, num_samples=run.num_samples + sweeps)


def impute_rows(model: Model, data: Encoded, run: Run, seed: int, keep: Keep) -> list[Any]:
    """Impute other rows, once from the parameters behind each of the run's imputations."""
    sizes = tuple((site, classes.number) for site, classes in run.classes.items())
    data = replace(data, chosen=sizes, fitted=True)
    plan, inputs = make_plan(model, data, 0), make_inputs(data)
    nodes, drawn = plan.graph.nodes, {name for step in plan.row_steps for name in step.methods}
    if stuck := [name for name in plan.methods if nodes[name].unit and name not in drawn]:
        raise ModelError(
            f"Site {stuck[0]!r} has a value for each row, and new rows cannot get one."
        )
    shapes = {name: nodes[name].shape for name in plan.methods if name not in drawn}
    if shapes != {name: value.shape for name, value in run.parameters[0].items()}:
        raise OtherRunError("its sites differ, or their shapes depend on the rows")
    seeds = chain_seeds(seed, 2, len(run.parameters))
    given = Traced(Chain(plan).impute_given, seeds[0], inputs, run.parameters[0]).compile()
    both = zip(seeds, run.parameters, strict=True)
    return [keep(jax.device_get(given(own, inputs, values))) for own, values in both]
