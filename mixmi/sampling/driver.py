"""The one driver: a pilot if needed, warm-up, draws, and imputations spread over the chains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax

from mixmi.distributions.terms import Term
from mixmi.encoded import Encoded
from mixmi.sampling.chains import Chains, Draws, chain_seeds
from mixmi.sampling.diagnostics import MIN_DRAWS, drift, mixing_slowly
from mixmi.sampling.pilot import choose_classes, sizes_taken
from mixmi.sampling.plan import make_plan
from mixmi.sampling.priors import describe_priors
from mixmi.sampling.progress import progress_bar
from mixmi.sampling.records import occupied_name
from mixmi.sampling.sites import Model
from mixmi.sampling.state import Inputs, make_inputs
from mixmi.sampling.sweep import Chain

NUM_WARMUP, NUM_SAMPLES = 200, 200
# Without classes NUTS does all the work, and needs longer to learn its mass matrix.
NUM_STILL_WARMUP = 500
# Lengths that we chose grow, up to about these, while the chains drift or disagree.
MAX_WARMUP, MAX_SAMPLES = 1600, 800
# The chains together hold about this many cells, unless four chains hold more.
CELL_BUDGET = 4_000_000
# Records are thinned to stay under this many numbers.
MAX_RECORDED = 25_000_000


@dataclass(frozen=True)
class Settings:
    """The user's choices. None leaves one to the driver."""

    m: int
    seed: int
    num_chains: int | None = None
    num_warmup: int | None = None
    num_samples: int | None = None
    keep_sites: tuple[str, ...] = ()
    progress: bool = False
    per_draw: int = 1


@dataclass(frozen=True)
class Classes:
    """The classes of one site: their number, the record of their use, and how they were chosen."""

    number: int
    record: str
    truncated: bool
    pilot_occupied: int | None

    def crowding(self, draws: Draws) -> float:
        """Return the share of sweeps that filled a truncation, or 0 if that was rare."""
        full = float((draws["posterior"][self.record] == self.number).mean())
        return full if self.truncated and self.number > 1 and full > 0.1 else 0.0


@dataclass(frozen=True)
class Run:
    """All that is kept of a run. It holds plain data, and no model or compiled code."""

    imputed: list[Any]
    draws: Draws
    priors: dict[str, str]
    methods: dict[str, str]
    classes: dict[str, Classes]
    seed: int
    num_rows: int
    num_chains: int
    num_warmup: int
    num_samples: int
    per_draw: int
    terms: tuple[Term, ...]


def schedule(m: int, num_chains: int, num_samples: int) -> dict[tuple[int, int], int]:
    """Number the imputations by (chain, sweep): chains take turns, each spacing its own evenly."""
    due = {}
    for chain in range(num_chains):
        own = range(chain, m, num_chains)
        for turn, number in enumerate(own, 1):
            due[chain, turn * num_samples // len(own)] = number
    return due


def default_chains(m: int, data: Encoded) -> int:
    """Give each imputation a chain, and so a mode, of its own, as far as the file's size allows."""
    # An amount costs about as much as four items, and a panel's path as twenty.
    cells = data.num_rows * (data.num_items + 4 * data.num_amounts + 20 * bool(data.num_waves))
    cells *= 4 if data.samples else 1  # Gaps and responses are drawn too.
    affordable = CELL_BUDGET // cells
    return max(min(m, 20, affordable), 4)


def sample(model: Model, data: Encoded, settings: Settings, keep: Callable[[Any], Any]) -> Run:
    """Run the chains. ``keep`` picks what to store of each completed data set."""
    plan = make_plan(model, data, _lengths(settings, data, True)[1])
    _, num_warmup, _ = _lengths(settings, data, bool(plan.classes))
    plan = plan if plan.classes else make_plan(model, data, num_warmup)
    for name in set(settings.keep_sites) - set(plan.graph.shapes):
        raise ValueError(f"keep_sites names {name!r}; the sites are {list(plan.graph.shapes)}.")
    inputs, chain = make_inputs(data), Chain(plan, settings.keep_sites, settings.per_draw)
    chosen, occupied = choose_classes(chain, inputs, num_warmup, settings.seed, settings.progress)
    while True:
        data = replace(data, chosen=tuple(chosen.items()))
        chain = replace(chain, plan=make_plan(model, data, num_warmup)) if chosen else chain
        run = _run(chain, inputs._replace(data=data), settings, keep, occupied)
        # After a warm-up that the user cut short, the classes may only not have emptied yet.
        short = {s: 2 * n for s, n in chosen.items() if run.classes[s].crowding(run.draws)}
        if not short or settings.num_warmup is not None:
            return run
        larger = sizes_taken(plan, inputs, chosen | short)
        if all(larger[site] == chosen[site] for site in short):
            return run
        chosen = larger


def _lengths(settings: Settings, data: Encoded, mixture: bool) -> tuple[int, int, int]:
    """Return the number of chains, and the sweeps of their first warm-up and draws."""
    num_chains = settings.num_chains or (default_chains(settings.m, data) if mixture else 4)
    usual = NUM_WARMUP if mixture else NUM_STILL_WARMUP
    num_warmup = usual if settings.num_warmup is None else settings.num_warmup
    a_chain = -(-settings.m // num_chains)
    num_samples = settings.num_samples or max(NUM_SAMPLES, 50 * a_chain)
    if num_samples < a_chain:
        raise ValueError(
            f"num_samples={num_samples} is too few for m={settings.m} imputations from "
            f"{num_chains} chains: it must be at least {a_chain}."
        )
    return num_chains, num_warmup, num_samples


def _run(
    chain: Chain,
    inputs: Inputs,
    settings: Settings,
    keep: Callable[[Any], Any],
    occupied: dict[str, int],
) -> Run:
    """Warm up and draw, for longer if the lengths are ours and the chains have not settled."""
    m, seed, progress = settings.m, settings.seed, settings.progress
    plan, data, num_rows = chain.plan, inputs.data, inputs.data.num_rows
    num_chains, num_warmup, num_samples = _lengths(settings, data, bool(plan.classes))
    per_draw = settings.per_draw
    imputed = [None] * m * per_draw

    def warm_up_and_draw(sweeps: int, tick: Callable[[int], None]) -> Draws:
        due = schedule(m, num_chains, num_samples)
        width = 1 + data.num_levels + data.num_amounts**2 // 2
        thinning = min(-(-num_chains * num_samples * width // MAX_RECORDED), num_samples)

        def store(chain: int, sweep: int, completed: Any) -> None:
            for i in range(per_draw):
                one = jax.tree.map(lambda x, i=i: x[i], completed) if per_draw > 1 else completed
                imputed[due[chain, sweep] * per_draw + i] = keep(one)

        chains.run(sweeps, tick)
        return chains.run(num_samples, tick, thinning, due.keys(), store)

    with progress_bar("Sampling", num_chains * (num_warmup + num_samples), progress) as tick:
        chains = Chains(chain, inputs, chain_seeds(seed, 0, num_chains))
        draws = warm_up_and_draw(num_warmup, tick)
    while (
        settings.num_warmup is None and draws["posterior"]["log_likelihood"].shape[1] >= MIN_DRAWS
    ):
        # What was drawn counts as warm-up. Then the warm-up doubles, or the draws do.
        if num_warmup < MAX_WARMUP and drift(draws["posterior"]["log_likelihood"], num_rows)[1]:
            more = max(num_warmup - num_samples, 0)
            num_warmup += num_samples + more
        elif (
            settings.num_samples is None
            and num_samples < MAX_SAMPLES
            and mixing_slowly(draws["posterior"])
        ):
            more, num_warmup, num_samples = 0, num_warmup + num_samples, 2 * num_samples
        else:
            break
        with progress_bar("Not settled yet", num_chains * (more + num_samples), progress) as tick:
            draws = warm_up_and_draw(more, tick)

    classes = {
        site: Classes(size, occupied_name(site, plan), plan.is_truncated(site), occupied.get(site))
        for site, size in plan.classes.items()
    }
    priors = describe_priors(plan.graph, chains.ranges)
    return Run(
        imputed,
        draws,
        priors,
        plan.methods,
        classes,
        seed,
        num_rows,
        num_chains,
        num_warmup,
        num_samples,
        per_draw,
        tuple(term for node in plan.graph.regressions for term in node.terms),
    )
