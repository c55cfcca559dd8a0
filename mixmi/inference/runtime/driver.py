"""The one driver: a pilot if needed, warm-up, draws, and imputations spread over the chains."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from mixmi.encoded import Encoded
from mixmi.inference.compiling.sharding import over
from mixmi.inference.runtime.chains import Chains, Launch, chain_seeds
from mixmi.inference.runtime.cluster import Cluster, RemoteChains
from mixmi.inference.runtime.diagnostics import (
    MIN_DRAWS,
    NEGLIGIBLE_DRIFT,
    drift,
    mixing_slowly,
)
from mixmi.inference.runtime.em import fit_by_em
from mixmi.inference.runtime.growing import subsamples, warmed_up
from mixmi.inference.runtime.journal import Journal
from mixmi.inference.runtime.lengths import NUM_WARMUP, later_warmup, lengths_of, schedule
from mixmi.inference.runtime.pilot import choose_classes, sizes_taken
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.runtime.runner import Keep
from mixmi.inference.runtime.runs import Classes, Run, Settings
from mixmi.inference.state import Inputs, make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.padding import padded, rows_to_run
from mixmi.inference.sweep.plan import Plan, make_plan
from mixmi.inference.sweep.records import occupied_name
from mixmi.inference.tracing.sites import Model

# Lengths that we chose grow, up to about these, while the chains drift or disagree.
MAX_WARMUP, MAX_SAMPLES = 1600, 800
# Records are thinned to stay under this many numbers.
MAX_RECORDED = 25_000_000


def sample(
    model: Model,
    data: Encoded,
    settings: Settings,
    keep: Keep,
    journal: Journal,
    cluster: Cluster | None = None,
    devices: Sequence[Any] = (),
) -> Run:
    """Fit and impute: on a cluster, with the rows over several devices, or on the default one.

    ``keep`` picks what to store of each completed data set.
    """
    plan = make_plan(
        model, data, NUM_WARMUP if settings.num_warmup is None else settings.num_warmup
    )
    if plan.graph.em:
        given = plan, data, settings, keep
        return cluster.call(fit_by_em, *given) if cluster else fit_by_em(*given)
    kind = functools.partial(RemoteChains, cluster=cluster) if cluster else Chains
    launch = functools.partial(kind, journal=journal, keep=keep)
    if size := rows_to_run(plan, data, settings.keep_sites, max(len(devices), 1)):
        data = padded(data, size)
        plan = make_plan(model, data, plan.nuts.num_adapt if plan.nuts else 0)
    with over(devices):
        return replace(_with_enough_classes(plan, data, settings, launch), padded_rows=size)


def _with_enough_classes(plan: Plan, data: Encoded, settings: Settings, launch: Launch) -> Run:
    """Run the pilot if one is needed, and then the chains until their classes have room."""
    model = plan.model
    num_warmup = lengths_of(settings, data, plan).num_warmup
    if plan.nuts and plan.nuts.num_adapt != num_warmup:
        plan = make_plan(model, data, num_warmup)
    for name in set(settings.keep_sites) - set(plan.graph.shapes):
        raise ValueError(f"keep_sites names {name!r}; the sites are {list(plan.graph.shapes)}.")
    inputs, chain = make_inputs(data), Chain(plan, settings.keep_sites, settings.per_draw)
    chosen, occupied = choose_classes(
        chain, inputs, num_warmup, settings.seed, settings.progress, launch
    )
    while True:
        data = replace(data, chosen=tuple(chosen.items()))
        chain = replace(chain, plan=make_plan(model, data, num_warmup)) if chosen else chain
        run = _run(chain, inputs._replace(data=data), settings, occupied, launch)
        # After a warm-up that the user cut short, the classes may only not have emptied yet.
        short = {s: 2 * n for s, n in chosen.items() if run.classes[s].crowding(run.draws)}
        if not short or settings.num_warmup is not None:
            return run
        larger = sizes_taken(plan, inputs, chosen | short)
        if all(larger[site] == chosen[site] for site in short):
            return run
        chosen = larger


def _run(
    chain: Chain,
    inputs: Inputs,
    settings: Settings,
    occupied: dict[str, int],
    launch: Launch,
) -> Run:
    """Warm up and draw, for longer if no lengths were given and the chains have not converged."""
    m, seed, progress = settings.m, settings.seed, settings.progress
    plan, data, num_rows = chain.plan, inputs.data, int(inputs.data.sample_size)
    stages = subsamples(plan, data, seed) if settings.num_warmup is None else []
    num_chains, num_warmup, num_samples = lengths = lengths_of(settings, data, plan, bool(stages))
    parameters = warmed_up(stages, data, lengths, seed, launch, progress)
    num_warmup = later_warmup(num_warmup) if stages else num_warmup
    negligible = NEGLIGIBLE_DRIFT
    if plan.advice:
        negligible = plan.advice.drift * (data.num_items + data.num_amounts)

    def warm_up_and_draw(sweeps: int, tick: Callable[[int], None]) -> dict[str, Any]:
        width = 1 + data.num_levels + data.num_amounts**2 // 2
        thinning = min(-(-num_chains * num_samples * width // MAX_RECORDED), num_samples)
        chains.run(sweeps, tick)
        return draw(chains, m, num_samples, thinning, tick)

    with progress_bar("Sampling", num_chains * (num_warmup + num_samples), progress) as tick:
        chains = launch(chain, inputs, chain_seeds(seed, 0, num_chains), parameters=parameters)
        drawn = warm_up_and_draw(num_warmup, tick)
    while settings.num_warmup is None:
        posterior = drawn["draws"]["posterior"]
        if posterior["log_likelihood"].shape[1] < MIN_DRAWS:
            break
        # What was drawn counts as warm-up. Then the warm-up doubles, or the draws do.
        if num_warmup < MAX_WARMUP and drift(posterior["log_likelihood"], num_rows, negligible)[1]:
            more = max(num_warmup - num_samples, 0)
            num_warmup += num_samples + more
        elif (
            settings.num_samples is None
            and num_samples < MAX_SAMPLES
            and mixing_slowly(
                posterior, settings.unwatched, bool(stages) and num_warmup < lengths.num_warmup
            )
        ):
            more, num_warmup, num_samples = 0, num_warmup + num_samples, 2 * num_samples
        else:
            break
        with progress_bar("Not converged yet", num_chains * (more + num_samples), progress) as tick:
            drawn = warm_up_and_draw(more, tick)

    classes = {
        site: Classes(size, occupied_name(site, plan), plan.is_truncated(site), occupied.get(site))
        for site, size in plan.classes.items()
    }
    return Run(
        priors=chains.priors,
        methods=plan.methods,
        classes=classes,
        seed=seed,
        num_rows=num_rows,
        num_chains=num_chains,
        num_warmup=num_warmup,
        num_samples=num_samples,
        per_draw=settings.per_draw,
        terms=tuple(term for node in plan.graph.regressions for term in node.terms),
        keep_sites=settings.keep_sites,
        unwatched=settings.unwatched,
        chosen=data.chosen,
        negligible_drift=negligible,
        subsample_rows=max((some.num_rows for _, some in stages), default=0),
        columns={name: tuple(columns) for name, columns in plan.columns.items()},
        **drawn,
    )


def draw(
    chains: Chains, m: int, sweeps: int, thinning: int, tick: Callable[[int], None]
) -> dict[str, Any]:
    """Take m draws' imputations over so many sweeps, and return them as fields of a `Run`."""
    due = schedule(m, chains.num_chains, sweeps)
    draws = chains.run(sweeps, tick, thinning, due.keys())
    taken = [chains.taken[at] for at in sorted(due, key=lambda at: due[at])]
    return {
        "draws": draws,
        "thinning": thinning,
        "imputed": [cells for nest, _ in taken for cells in nest],
        "parameters": [parameters for _, parameters in taken],
        "states": chains.stored(),
    }
