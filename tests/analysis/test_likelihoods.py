"""D3 is the likelihood ratio test where there is one, and is refused elsewhere."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize

from mixmi.analysis.pooling.comparing import compare
from tests.analysis.samples import D, N

FAMILIES, LOG = sm.families, sm.families.links.Log()


def d3(fit, **options):
    return compare([fit("x + z")] * 2, [fit("x")] * 2, "D3", rows=N, **options).statistic


def glm(outcome, family, data=D, fit=None, **options):
    return lambda f: smf.glm(f"{outcome} ~ {f}", data, family=family, **options).fit(**fit or {})


@pytest.mark.parametrize("weights", [None, 1 + D.site % 2 / 4])
@pytest.mark.parametrize("family", [FAMILIES.Gamma, FAMILIES.InverseGaussian, FAMILIES.Gaussian])
def test_each_model_has_its_maximum_likelihood_scale(family, weights):
    fit = glm("w", family(LOG), var_weights=weights)

    def deviance(result):
        return optimize.minimize_scalar(
            lambda s: -2 * result.model.loglike(result.params, np.exp(s)), bounds=(-5, 5)
        ).fun

    assert d3(fit) == pytest.approx(deviance(fit("x")) - deviance(fit("x + z")), abs=1e-6)


TABLE = (D[["x", "z", "ill"]] > 0).astype(int).value_counts().reset_index()
WEIGHTED = D.assign(y=D.y / D.w**0.5)


@pytest.mark.parametrize(
    "fit",
    [
        lambda f: smf.wls(f"y ~ {f}", WEIGHTED, weights=D.w).fit(),
        lambda f: smf.phreg(f"time ~ {f}", D, status="died", strata="site").fit(),
        lambda f: smf.conditional_logit(f"ill ~ 0 + {f}", D, groups=D.site).fit(),
        lambda f: smf.negativebinomial(f"visits ~ {f}", D).fit(disp=0),
        glm("ill", FAMILIES.Binomial(), TABLE, freq_weights=TABLE["count"]),
        glm("I(visits / w)", FAMILIES.Poisson(), var_weights=D.w),
    ],
)
def test_with_no_missing_values_it_is_the_likelihood_ratio(fit):
    assert d3(fit) == pytest.approx(2 * (fit("x + z").llf - fit("x").llf))


@pytest.mark.parametrize(
    "fit",
    [
        glm("visits", FAMILIES.Poisson(), fit={"scale": "X2"}),
        glm("time", FAMILIES.Poisson()),
        glm("time", FAMILIES.Tweedie(var_power=1.5)),
        glm("ill", FAMILIES.Binomial(), var_weights=D.w),
        glm("ill", FAMILIES.Binomial(), freq_weights=(100 * D.w).round()),
        lambda f: smf.logit(f"I(w / 3) ~ {f}", D).fit(disp=0),
        lambda f: smf.ols(f"y ~ {f}", D).fit(cov_type="HC1"),
        lambda f: smf.phreg(f"time ~ {f}", D, status="died").fit(groups=D.site),
        lambda f: smf.quantreg(f"y ~ {f}", D).fit(),
        lambda f: smf.rlm(f"y ~ {f}", D).fit(),
        lambda f: smf.mixedlm(f"y ~ {f}", D, groups="site").fit(),
        lambda f: smf.logit(f"ill ~ {f}", D).fit_regularized(alpha=0.01, disp=0),
        lambda f: smf.ols(f"{'y' if 'z' in f else 'w'} ~ {f}", D).fit(),
    ],
)
def test_other_fits_are_pointed_to_d1(fit):
    with pytest.raises(ValueError, match="D1"):
        d3(fit)


def test_survey_weights_in_least_squares():
    def fit(f):
        return smf.wls(f"y ~ {f}", D, weights=D.w**3 / 7).fit()

    with pytest.raises(ValueError, match=r"survey weights.*D1"):
        d3(fit, survey_weights=D.w.to_numpy() ** 3)
    with pytest.warns(UserWarning, match="inverse variances"):
        d3(fit)
