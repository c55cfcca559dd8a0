"""The slopes that vary by group, as far as an outcome's data show it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import chdtrc, chdtri

from mixmi.data.equations.blocks import FORMULA, Block
from mixmi.data.equations.sample import Sample
from mixmi.data.equations.terms import SUGGESTIVE, Term, null_design, null_fits
from mixmi.data.equations.variables import Floats, Integers, Variable
from mixmi.data.formulas.reading import name_in_formula

MOST_TRIED, FEWEST_GROUPS = 6, 3


def varying_slopes(
    sample: Sample,
    outcomes: Sequence[Variable],
    mains: Mapping[Variable, Floats],
    false_alarms: float,
) -> Iterator[Term]:
    """Yield the strongest predictors' slopes at each level, by the evidence that they vary.

    Those with no clear evidence have no text. They may vary all the same, or their variance vanish.
    A complete column gets no equation for its gaps, so there a suggestive slope of the strongest
    predictor keeps its statistic: that predictor's own equation could not make up for it.
    """
    if not (sample.groups and mains):
        return
    rows, (predictors, design) = sample.complete(outcomes), null_design(sample, mains)
    tried = [v for v in predictors if v.level is None and v.lines.size][:MOST_TRIED]
    if not (tried and (fits := null_fits(sample, outcomes, design[rows]))):
        return
    shares = 1 / np.arange(1, len(tried) + 1)
    bounds = dict(
        zip(tried, false_alarms * shares / shares.sum() / len(sample.groups), strict=True)
    )
    for level, (name, group) in enumerate(sample.groups.items()):
        p_values = {}
        for variable in tried:
            if variable is sample.time and level == len(sample.groups) - 1:
                continue  # Every person has a trend.
            seen = sample.observed[variable][rows]
            # What the other predictors explain would carry their slopes' variation.
            others = [sample.at(v, mains[v]) for v in tried if v is not variable]
            rest = np.column_stack([np.ones(sample.size), *others])[rows][seen]
            line = sample.at(variable, mains[variable])[rows, 0][seen]
            line = line - rest @ np.linalg.lstsq(rest, line)[0]
            p_values[variable] = _p_value(fits[0].residuals[seen], line, group[rows][seen])
        for variable in sorted(p_values, key=p_values.__getitem__):
            blocks = [Block(FORMULA, ((variable, mains[variable][:, :1]),))]
            text = f"(1 + {name_in_formula(variable.column.name)} | {name_in_formula(name)})"
            clear = (p_value := p_values[variable]) < bounds[variable]
            counts = clear or (rows.all() and variable is tried[0] and p_value < SUGGESTIVE)
            statistic = float(chdtri(1, max(2 * p_value, 1e-300))) if counts else 0.0
            yield Term((variable,), text if clear else "", blocks, statistic, level)


def _p_value(residuals: Floats, line: Floats, group: Integers) -> float:
    """Test that the groups share one slope, by the score for its variance (Lin 1997).

    Each group has its own intercept, and each row its own variance. The score is a weighted sum of
    chi-squared variables, and is referred to a scaled one with the same mean and variance.
    """
    sizes = np.bincount(group).clip(1)
    y, x = (v - (np.bincount(group, v) / sizes)[group] for v in (residuals, line))
    scores = x * (y - x * (x @ y) / (x @ x + 1e-9))
    variances = np.bincount(group, scores**2) * sizes / (sizes - 1).clip(1)
    if (variances > 1e-9).sum() < FEWEST_GROUPS:
        return 1.0
    mean, half_variance = variances.sum(), variances**2 @ (1 - 1 / sizes)
    statistic = (np.bincount(group, scores) ** 2).sum()
    return float(chdtrc(mean**2 / half_variance, statistic * mean / half_variance))
