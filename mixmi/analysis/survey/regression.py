"""A survey-weighted regression in each imputation and subgroup."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mixmi.analysis.survey.combining import Estimates
from mixmi.analysis.survey.designs import Design
from mixmi.analysis.survey.families import Family
from mixmi.analysis.survey.formula import Coded, Formula, take
from mixmi.analysis.survey.glm import Floats, NoConvergenceError, Regression, fit_glm
from mixmi.analysis.survey.stack import Rows, Stack, count, labels, rows_by_domain
from mixmi.data.arguments import listed


def regressions(
    stack: Stack, design: Design, formula: Formula, family: Family, by: list[Hashable]
) -> tuple[Estimates, str]:
    """Return the coefficients, and the outcome as it was modelled."""
    cells, levels = stack.cells(by)
    used = cells >= 0
    for name in formula.columns:
        used &= stack.codes(name)[0] >= 0
    if not used.any(1).all():
        raise ValueError(f"No row has an answer to all of {listed([*formula.columns, *by])}.")
    values = formula.evaluate(stack, used)
    y, outcome = _outcome(values[formula.outcome], formula.outcome, family)
    offset = np.zeros(len(y))
    for code in formula.offsets:
        if isinstance(values[code], Coded) or values[code].ndim > 1:
            raise ValueError(f"The formula's {code} must be one number for each row.")
        offset += values[code]

    results, size = [], count(levels)
    for at, part in enumerate(np.split(np.arange(len(y)), np.cumsum(used.sum(1))[:-1])):
        x = formula.predictors({code: take(factor, part) for code, factor in values.items()})
        model, rows = (
            Regression(x.to_numpy(), y[part], offset[part], family),
            np.flatnonzero(used[at]),
        )
        for domain, inside in enumerate(rows_by_domain(cells[at, rows], size)):
            try:
                results.append(_fitted(model.on(inside), design, rows[inside]))
            except NoConvergenceError:
                place = f", in the subgroup {listed([labels(levels, by)[domain]])}" if by else ""
                raise ValueError(
                    f"The {family.name} regression with the {family.link_name} link did not "
                    f"converge in imputation {at + 1}{place}. Its fitted means may reach the "
                    "outcome's limits: try another link, or fewer terms. For risk ratios, "
                    "family='poisson' is more stable than a binomial with the log link."
                ) from None

    # (imputations, subgroups, 3, terms) to (3, imputations, subgroups and terms)
    table = np.reshape(results, (len(used), size, 3, -1)).transpose(2, 0, 1, 3)
    estimates, variances, df = table.reshape(3, len(used), -1)
    index = labels([*levels, list(x.columns)], [*by, "term" if by else None])
    occurs = np.repeat(np.bincount(cells[used], minlength=size) > 0, x.shape[1])
    kept = Estimates(estimates, variances, df, index).only(occurs)
    design.problems += _without_estimates(kept)
    return kept, outcome


def _fitted(model: Regression, design: Design, rows: Rows) -> Floats:
    """Return the (3, terms) coefficients, variances and degrees of freedom."""
    fit = fit_glm(model, design.weights[rows])
    table = np.full((3, len(fit.coefficients)), np.nan)
    table[0], table[2] = fit.coefficients, design.df(rows, fit.rank)
    if np.isfinite(fit.coefficients).any():
        table[1] = design.variances(fit, rows)
    return table


def _outcome(values: Any, name: str, family: Family) -> tuple[Floats, str]:
    """Return the outcome as numbers, and what they count. Of two levels, the second is 1."""
    hint = f"Say which answer counts as 1, as in I({name} == "
    if isinstance(values, Coded):
        answers = values.data.categories.tolist()
        boolean = values.data.categories.inferred_type == "boolean"
        if len(answers) != 2 or not (family.name == "binomial" or boolean):
            raise ValueError(
                f"The outcome {name} has the answers {listed(answers)}, but must be numbers or, "
                f"for family='binomial', two answers. {hint}{answers[-1]!r})."
            )
        values, name = values.data.codes.astype(float), f"{name} == {answers[1]!r}"
    if values.ndim > 1 and values.shape[1] > 1:
        raise ValueError(f"The outcome {name} must be one column.")
    (low, high), y = family.limits, values.ravel()
    if (bad := (y < low) | (y > high) | ((y == 0) & (family.name == "gamma"))).any():
        allowed = {"binomial": "from 0 to 1", "poisson": "of 0 or more", "gamma": "over 0"}
        raise ValueError(
            f"family={family.name!r} needs an outcome {allowed[family.name]}, but {name} holds "
            f"{listed(np.unique(y[bad]), 3)}."
            + (f" {hint}{y.max():g})." if family.name == "binomial" else "")
        )
    return y, name


def _without_estimates(results: Estimates) -> list[str]:
    problems, terms = [], results.labels.to_numpy()
    if (lacking := np.isnan(results.estimates)).any():
        problems.append(
            f"{listed(terms[lacking.any(0)])} cannot be estimated in {lacking.any(1).sum()} "
            f"of {len(lacking)} imputations, and is left empty: a level or the reference level "
            "has no rows, or terms are collinear. Merge rare levels, or drop a term."
        )
    if (infinite := np.isinf(results.estimates)).any():
        problems.append(
            f"{listed(terms[infinite.any(0)])} has no finite estimate in "
            f"{infinite.any(1).sum()} of {len(infinite)} imputations, and is left empty: it "
            "predicts the outcome of some rows perfectly (separation). Merge rare levels, or drop "
            "a term."
        )
    return problems
