"""Recognising a time with its event indicator."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mixmi.data.columns.column import shown
from mixmi.data.equations.fits import cloglog, fit_hazards, fit_ordinal, logit, probit
from mixmi.data.equations.sample import Sample
from mixmi.data.equations.terms import null_design, ranges_of
from mixmi.data.equations.variables import SPIKE, Variable
from mixmi.data.formulas.reading import name_in_formula

_TIME = re.compile(r"time|dur|surv|follow|spell|tenure|days|weeks|months|^(t|os|pfs|fu)$", re.I)
_EVENT = re.compile(
    r"event|status|died|death|dead|cens|fail|relaps|recur|progress|churn|^(d|delta)$", re.I
)
_HAPPENED = re.compile(r"^(1|true|y|yes|event|died|death|dead|deceased|fail.*)$", re.I)
MOST_PAIRS_TRIED = 4
# Proportional hazards must fit better than ordinary regressions by this much log likelihood. If the
# names or a closing date speak for them, they may fit worse by that, or by so much a row.
CLEARLY, LEEWAY = 6.0, 0.02
# Times since a start come near 0: the least is under this share of the median.
NEAR_ZERO = 0.25


def survival_pairs(
    sample: Sample, variables: Sequence[Variable], free: Sequence[Variable]
) -> Iterator[tuple[Variable, Variable]]:
    """Yield the ``free`` times and events that proportional hazards describe, clearest first."""
    times = [v for v in free if v.continuous and _starts_near_zero(v)]
    events = [v for v in free if not v.continuous and len(v.starts) == 2]
    endings = {(t, e): _ending(sample, t, e) for t in times for e in events}
    likely = {pair: _named(*pair) or endings[pair] == "closed" for pair in endings}
    associations = {pair: _association(sample, *pair) for pair in endings}
    open_ended = [p for p in endings if endings[p] == "open" and _fills_up_to_zero(p[0])]
    tried = [p for p in endings if likely[p] or (p in open_ended and associations[p] > 3)]
    tried = sorted(tried, key=lambda p: (likely[p], associations[p]))[-MOST_PAIRS_TRIED:]
    # One time often bounds another, as a relapse does a death, and that is no fault of the hazards.
    others = {variable for pair in tried if _named(*pair) for variable in pair}
    gains = {
        pair: _gain(
            sample, [v for v in variables if v in pair or v not in others], *pair, likely[pair]
        )
        for pair in tried
    }
    taken: set[Variable] = set()
    for pair in sorted(gains, key=lambda pair: -gains[pair]):
        if gains[pair] > 0 and not taken & {*pair}:
            taken |= {*pair}
            yield pair


def left_side(time: Variable, event: Variable) -> str:
    """Write the pair for a formula. Both ways to end are modelled, so either can be named."""
    name, values = name_in_formula(event.column.name), event.column.values
    if list(values) != [0, 1]:
        happened = next((v for v in values if _HAPPENED.match(shown(v))), values[1])
        name += f" == {happened if isinstance(happened, int | float) else repr(str(happened))}"
    return f"Surv({name_in_formula(time.column.name)}, {name})"


def _starts_near_zero(time: Variable) -> bool:
    observed = np.repeat(time.numbers, time.counts)
    return bool(0 <= observed[0] < NEAR_ZERO * np.median(observed))


def _fills_up_to_zero(time: Variable) -> bool:
    """Whether the least value is as early as under a hazard that rises no faster than a line.

    Pay and the like have a floor, which more rows do not lower.
    """
    observed = np.repeat(time.numbers, time.counts)
    least = observed[0] - np.diff(time.numbers).min()
    return bool(least < 2 * np.median(observed) / np.sqrt(len(observed)))


def _named(time: Variable, event: Variable) -> bool:
    return bool(_TIME.search(str(time.column.name)) and _EVENT.search(str(event.column.name)))


def _ending(sample: Sample, time: Variable, event: Variable) -> str:
    """Say whether the times have no heap at their end, or one in which all or only some end alike.

    Those who are still followed when a study closes are all censored.
    """
    rows = sample.complete([time, event]) & (sample.cells[time] == len(time.starts) - 1)
    if rows.sum() < max(SPIKE * sample.size, 20):
        return "open"
    ways = sample.cells[event]
    usual = ways == np.bincount(ways[rows]).argmax()
    return "closed" if usual[rows].mean() > 0.98 > usual[~rows].mean() + 0.1 else "mixed"


def _association(sample: Sample, time: Variable, event: Variable) -> float:
    """Return the size of their correlation, in standard errors."""
    x, y = (sample.at(v, v.lines)[:, 0] for v in (time, event))
    x, y = x - x.mean(), y - y.mean()
    return float(abs(x @ y) / np.sqrt((x * y) @ (x * y) + 1e-9))


def _gain(
    sample: Sample, variables: Sequence[Variable], time: Variable, event: Variable, likely: bool
) -> float:
    """Return by how much the hazards' log likelihood exceeds what is asked of it."""
    mains = sample.main_effects([time, event], variables)
    # The first guesses came from a normal regression, and would speak for one.
    rows = sample.complete([time, event, *list(mains)[:2]])
    ways = sample.cells[event][rows].astype(np.intp)
    if not mains or np.bincount(ways, minlength=2).min() < 10:
        return -np.inf
    design, periods = null_design(sample, mains)[1][rows], ranges_of(sample.cells[time][rows])
    if not periods.max():
        return -np.inf
    # The indicators are large, so that the fit's ridge leaves them free.
    by_period = 5.0 * (periods[:, None] == np.arange(1, periods.max() + 1))
    gain = fit_hazards(design, periods, ways)[0].log_likelihood
    gain -= fit_ordinal(np.c_[design, by_period], ways, logit).log_likelihood
    over_normal = gain - fit_ordinal(design, periods, probit).log_likelihood
    if likely:
        return over_normal + max(CLEARLY, LEEWAY * len(ways))
    # Any column with a long lower tail would gain from the link alone.
    over_skewed = gain - fit_ordinal(design, periods, cloglog).log_likelihood
    return min(over_normal - CLEARLY, over_skewed + CLEARLY / 2)
