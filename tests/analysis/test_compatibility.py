"""The warning of products, curves and hazards that a run did not keep."""

import ast
import functools
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mixmi
from mixmi.data.formulas.reading import read_formulas
from mixmi.data.survey.strata import split_rows
from mixmi.results.stratified import Stratified, of_strata
from mixmi.storage.result import Stratum
from tests.support import hot_deck


def sample(n=200):
    """Only x, y and code have missing values."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame({name: rng.normal(size=n) for name in ("y", "x", "z", "w", "net pay")})
    df = df.assign(g=rng.choice(list("abc"), n), code=rng.integers(1, 6, n), site=np.arange(n) % 9)
    df = df.assign(t=rng.exponential(size=n), died=rng.integers(0, 2, n), end=rng.integers(0, 3, n))
    return df.assign(**{c: df[c].mask(rng.random(n) < 0.05) for c in ("x", "y", "code")})


D = sample()


@functools.cache
def plain():
    return hot_deck(D, m=2)


def run(formulas=(), found=(), **arguments):
    result = (hot_deck(D, m=2, **arguments) if arguments else plain())._result
    survey = replace(result.survey, formulas=tuple(formulas), found=tuple(found))
    return mixmi.Imputations(replace(result, survey=survey), None)


def ols(formula):
    return lambda d: smf.ols(formula, d).fit()


def warned(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    ours = [w for w in caught if "has no term for" in str(w.message)]
    assert len(ours) <= 1
    assert all(w.category is UserWarning and w.filename == __file__ for w in ours)
    return str(ours[0].message) if ours else ""


def advised(message):
    return ast.literal_eval(message.partition("formulas=")[2].removesuffix("."))


def lifelines(_):
    estimates = pd.Series({"x": 1.0, "g[T.b]": 1.0, "net pay": 1.0})
    fit = {"params_": estimates, "standard_errors_": estimates, "variance_matrix_": np.eye(3)}
    return SimpleNamespace(**fit, event_observed=D.died, duration_col="t", event_col="died")


def pyfixest(_):
    estimates = pd.Series({"x": 1.0, "x:z": 1.0})
    return SimpleNamespace(coef=lambda: estimates, se=lambda: estimates, _depvar="y")


@pytest.mark.parametrize(
    ("analysis", "named", "formula"),
    [
        (ols("y ~ x * g + z"), "x:g", "y ~ x * g + z"),
        (ols("y ~ z * w"), "z:w", "y ~ z * w"),
        (ols("z ~ bs(x, knots=[0, 1]) + w"), "bs(x, knots=[0, 1])", "z ~ bs(x, knots=[0, 1]) + w"),
        (ols("np.log(t) ~ I(x * z) + np.sin(w)"), "I(x * z)", "np.log(t) ~ I(x * z)"),
        (lambda d: smf.logit("died ~ x:z", d).fit(disp=0).get_margeff(), "x:z", "died ~ x:z"),
        (lambda d: ols("y ~ x * z")(d).t_test("x = z"), "x:z", "y ~ x * z"),
        (lambda d: smf.phreg("t ~ x", d, status="died").fit(), "the hazard", "Surv(t, died) ~ x"),
        (
            lambda d: smf.phreg("t ~ x * z", d[50:], status=1 * (d.end[50:] == 2).values).fit(),
            "the hazard, x:z",
            "Surv(t, end == 2) ~ x * z",
        ),
        (
            lambda d: sm.PHReg(d.t, d[["x", "net pay"]], status=1 * (d.end > 0)).fit(),
            "the hazard",
            "Surv(t, end in [1, 2]) ~ x + Q('net pay')",
        ),
        (lifelines, "the hazard", "Surv(t, died) ~ x + g + Q('net pay')"),
        (pyfixest, "x:z", "y ~ x + x:z"),
    ],
)
def test_the_warning_gives_the_formula_that_ends_it(analysis, named, formula):
    message = warned(run().pool, analysis)
    assert f"no term for {named} in" in message
    assert advised(message) == formula
    assert read_formulas(formula, plain()._survey.columns)
    assert not warned(run([formula]).pool, analysis)


@pytest.mark.parametrize(
    "analysis",
    [
        ols("np.log(t) ~ x + C(code) + g + I(2 * z) + center(y)"),
        ols("z ~ w * g + I(w**2) + x"),
        ols("y ~ np.sin(x):z"),
        lambda d: ols("y ~ new * x")(d.assign(new=d.z)),
        lambda d: smf.phreg("t ~ z * w", d, status="died").fit(),
        lambda d: smf.phreg("t ~ x", d, status=1 * (d.z > 0)).fit(),
        lambda d: sm.OLS(d.y.to_numpy(), (d.x * d.z).to_numpy()).fit(),
        lambda d: SimpleNamespace(
            params=d.x[:1], bse=d.t[:1], model=SimpleNamespace(dependent=None)
        ),
        lambda d: (d.x.mean(), 1.0),
    ],
)
def test_lines_complete_columns_and_unreadable_fits_are_silent(analysis):
    assert not warned(run().pool, analysis)


@pytest.mark.parametrize(
    ("fitted", "found", "kept"),
    [
        ("y ~ x * z", "y ~ x:z:w", True),
        ("y ~ x * z", "x ~ y:z", True),
        ("y ~ x * z", "y ~ x + z + x:w", False),
        ("y ~ x * z", "w ~ x:z", False),
        ("y ~ x:z:w", "x ~ y:z:w", False),
        ("y ~ x:z:w", "y ~ (x + z + w)**2", False),
        ("y ~ I(x**2)", "y ~ cr(x, df=4)", True),
        ("y ~ I(code**2)", "y ~ C(code)", True),
        ("y ~ I(x**2)", "y ~ x + I(z**2)", False),
        ("y ~ I(x**2)", "z ~ I(x**2)", False),
        ("y ~ I(x**2):z", "y ~ x * z", False),
    ],
)
def test_what_counts_as_kept(fitted, found, kept):
    assert bool(warned(run(found=[found]).pool, ols(fitted))) is not kept


def test_a_hazard_is_kept_by_a_survival_formula_of_its_time():
    assert not warned(run(found=["Surv(t, end == 1) ~ z"]).pool, lifelines)
    assert warned(run(found=["t ~ x"]).pool, lifelines)


def test_the_advice_retains_the_formulas_that_were_given():
    message = warned(run(["z ~ x * w"], ["w ~ I(x**2)"]).pool, ols("y ~ x * z"))
    assert advised(message) == ["z ~ x * w", "y ~ x * z"]


def test_compare_and_glm_warn_too():
    assert advised(warned(run().compare, ols("y ~ x * z"), ols("y ~ x + z"))) == "y ~ x * z"
    assert advised(warned(run().glm, "y ~ x + I(x**2)")) == "y ~ x + I(x**2)"
    assert not warned(run(["y ~ I(x**2)"]).glm, "y ~ x + I(x**2)")


def test_cells_that_are_left_missing_are_not_imputed():
    assert not warned(run(where=["code"]).pool, ols("y ~ x * z"))


def test_a_derived_product_is_a_product():
    imp = run(rules=mixmi.Rules(derived={"both": "x * z", "total": "x + z"}))
    assert advised(warned(imp.pool, ols("y ~ both"))) == "y ~ both"
    assert not warned(imp.pool, ols("y ~ total"))


def test_every_stratum_must_keep_a_term():
    def by_died(*found):
        whole, strata = plain()._result, []
        for (label, rows), kept in zip(split_rows(D, ["died"]).items(), found, strict=True):
            part = hot_deck(D.iloc[rows], m=2)._result
            part = replace(part, survey=replace(part.survey, found=kept))
            strata.append(Stratum(label, rows, part))
        return Stratified(of_strata(whole.survey, ["died"], strata, 0), None)

    kept = ("y ~ x:z",)
    assert not warned(by_died((), ()).pool, ols("y ~ x * died"))
    assert not warned(by_died(kept, kept).pool, ols("y ~ x * z * died"))
    assert warned(by_died(kept, ()).pool, ols("y ~ x * z"))
    message = warned(by_died((), ()).pool, lambda d: smf.gee("y ~ x * z", "died", d).fit())
    assert "no term for x:z in" in message
    assert "design" not in message
