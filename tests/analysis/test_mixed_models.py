"""Pooling mixed models: their standard deviations, and the warning of what a run did not keep."""

import functools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mixmi
from mixmi.analysis.pooling.fits import pool_fits
from mixmi.data.equations.variables import variables_of
from tests.analysis import test_compatibility
from tests.analysis.test_compatibility import advised, ols
from tests.support import hot_deck


def sample():
    """Six schools of four pupils at five times. Only x and y have missing values."""
    rng, rows = np.random.default_rng(0), np.arange(120)
    df = pd.DataFrame({"school": rows // 20, "id": rows // 5, "time": rows % 5})
    df = df.assign(arm=df.id % 2, **{name: rng.normal(size=120) for name in "xzw"})
    own = rng.normal(size=(24, 2))[df.id]
    df["y"] = 10 * (own[:, 0] + own[:, 1] * df.x + rng.normal(size=120))
    return df, df.assign(**{c: df[c].mask(rng.random(120) < 0.05) for c in "xy"})


COMPLETE, D = sample()
DESIGNS = {
    "none": None,
    "schools": mixmi.Multilevel("school"),
    "nested": mixmi.Multilevel(["school", "id"]),
    "panel": mixmi.Longitudinal("id", "time"),
}
plain = functools.cache(lambda design: hot_deck(D, m=2, design=DESIGNS[design]))


def run(design, formulas=(), regressed=(), long=True):
    result = plain(design)._result
    variables = [v for v in variables_of(result.survey) if v.column.name in regressed]
    equations = tuple(SimpleNamespace(outcomes=(v.position,)) for v in variables)
    survey = replace(result.survey, formulas=tuple(formulas), equations=equations, long=long)
    return mixmi.Imputations(replace(result, survey=survey), None)


def mixed(formula, groups, slopes=None, **more):
    return lambda d: smf.mixedlm(formula, d, groups=groups, re_formula=slopes, **more).fit(
        method="lbfgs", maxiter=3
    )


def warned(imp, analysis):
    return test_compatibility.warned(imp.pool, analysis)


@pytest.mark.parametrize(
    ("design", "analysis", "named", "formula"),
    [
        ("schools", ols("y ~ x * z"), "x:z", "y ~ x * z"),
        ("panel", ols("y ~ x * C(time)"), "x:C(time)", "y ~ x * C(time)"),
        ("schools", ols("y ~ x * C(school)"), "x:C(school)", "y ~ x * C(school)"),
        ("nested", mixed("y ~ x", "id", "~x"), "(0 + x | id)", "y ~ x + (1 + x | id)"),
        (
            "schools",
            mixed("z ~ x + w", "school", "1", vc_formula={"a": "0 + x", "b": "0 + w"}),
            "(0 + x | school)",
            "z ~ x + w + (1 + x + w | school)",
        ),
    ],
)
def test_under_a_design_the_warning_gives_the_formula_that_ends_it(
    design, analysis, named, formula
):
    message = warned(run(design), analysis)
    assert f"no term for {named} in" in message
    assert advised(message) == formula
    assert not warned(run(design, [formula]), analysis)


def test_a_slope_is_kept_only_at_its_own_level_and_for_its_own_outcome():
    kept = ["y ~ (x | school)", "x ~ (y | id)"]
    assert warned(run("nested", kept), mixed("y ~ x", "id", "~x"))


def test_a_run_without_the_groups_is_told_the_design():
    def gee(d):
        return smf.gee("y ~ x", d.school[20:], d[20:]).fit()

    message = warned(run("none"), gee)
    assert "design=mixmi.Multilevel('school')" in message
    assert "formulas" not in message
    assert not warned(run("schools"), gee)
    assert not warned(run("none"), mixed("z ~ w", "school", "~w"))
    message = warned(run("none"), mixed("y ~ x", "id", "~x"))
    assert "Multilevel('id')" in message
    assert advised(message) == "y ~ x + (1 + x | id)"
    rooms = mixed("y ~ x", "school", "1", vc_formula={"pupil": "0 + C(id)"})
    assert "Multilevel(['school', 'id'])" in warned(run("schools"), rooms)
    assert not warned(run("nested"), rooms)


def test_an_outcome_with_a_regression_keeps_trends_by_person_and_by_arm():
    growth = mixed("y ~ arm * time + I(time**2)", "id", "~time")
    assert not warned(run("panel", regressed="y"), growth)
    assert "for arm:time, (0 + time | id) in" in warned(run("panel", regressed="x"), growth)
    assert "for time:z in" in warned(run("panel", regressed="y"), ols("y ~ time * z"))
    assert "the default model, and formulas=" in warned(run("panel", long=False), growth)


def test_standard_deviations_are_in_the_outcome_s_units():
    """The figures are nlme's, with errors from its apVar."""
    fit = smf.mixedlm("y ~ x", COMPLETE, groups="id", re_formula="~x").fit()
    pooled = pool_fits([fit, fit], scale="sd")
    assert list(pooled.index) == ["id SD", "x SD", "Residual SD"]
    np.testing.assert_allclose(pooled.estimate, [8.29537, 8.50334, 11.06867], rtol=1e-3)
    np.testing.assert_allclose(pooled.std_error, [1.73927, 1.97683, 0.91799], rtol=0.005)
    with pytest.raises(ValueError, match="MixedLM"):
        pool_fits([ols("y ~ x")(COMPLETE)] * 2, scale="sd")
