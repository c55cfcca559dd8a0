"""Libraries that we do not depend on: the real ones if installed, and stand-ins always.

The stand-ins have the attributes of lifelines 0.30, linearmodels 7.0, pyfixest 0.60 and
marginaleffects 0.6.
"""

from types import SimpleNamespace as Result

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from mixmi.analysis.pooling.comparing import compare
from tests.analysis.samples import D, N, assert_equals_fit, pooled

pytestmark = pytest.mark.filterwarnings("ignore")  # The libraries' own deprecations.
Q, SE = pd.Series({"x": 1.0, "z": 2.0}), pd.Series({"x": 0.5, "z": 0.8})
COV = np.diag(SE**2)
COX = {"params_": Q, "standard_errors_": SE, "variance_matrix_": COV / 2, "event_observed": D.died}
LINEAR = {"params": Q, "std_errors": SE, "cov": COV, "df_resid": 158}
FIXEST = {"coef": lambda: Q, "se": lambda: SE, "_vcov": COV, "_df_t": 7}
PANEL = Result(__self__=Result(_clusters=D[["wave", "site"]].to_numpy()))
TABLE = {"term": Q.index, "estimate": Q, "std_error": SE, "statistic": Q / SE}


@pytest.mark.parametrize(
    ("result", "df"),
    [
        (Result(**COX), 62),
        (Result(**COX, cluster_col="site", _clusters=D.site), 7),
        (Result(**LINEAR), 158),
        (Result(**LINEAR, cov_config={"clusters": D.site}), 7),
        (Result(**LINEAR, _deferred_cov=PANEL), 7),
        (Result(**FIXEST), 7),
        (pd.DataFrame(TABLE).assign(p_value=2 * stats.t.sf(Q / SE, 30)), 30),
        (pd.DataFrame(TABLE).assign(p_value=2 * stats.norm.sf(Q / SE)), np.inf),
    ],
)
def test_stand_ins(result, df):
    table = pooled(lambda _: result)
    assert_equals_fit(table, Q, SE, df)
    assert list(table.index) == ["x", "z"]


def test_a_model_based_matrix_is_not_used_with_robust_errors():
    with pytest.raises(ValueError, match="no covariance matrix"):
        compare([Result(**COX)] * 2, [(Q[:0], SE[:0])] * 2, "D1")


def test_a_term_dropped_as_collinear_is_named():
    dropped = Result(coef=lambda: Q[:1], se=lambda: SE[:1], _collin_vars=["z"])
    with pytest.raises(ValueError, match="'z' is not in every fit"):
        pooled(lambda fit: fit, [Result(**FIXEST), dropped])


def test_lifelines():
    lifelines = pytest.importorskip("lifelines")
    for fitter, options, df in [
        (lifelines.CoxPHFitter, {}, 61),
        (lifelines.CoxPHFitter, {"cluster_col": "site"}, 7),
        (lifelines.WeibullAFTFitter, {"robust": True}, N - 5),
    ]:
        fit = fitter().fit(D, "time", "died", formula="x + ward", **options)
        assert_equals_fit(pooled(lambda f: f, [fit] * 2), fit.params_, fit.standard_errors_, df)
    table = pooled(
        lambda d: lifelines.CoxPHFitter().fit(d, "time", "died", formula="x + ward"),
        [D, D[D.ward != "c"]],
    )
    assert list(table.dropna().index) == ["x", "ward[T.b]"]


def test_linearmodels():
    models = pytest.importorskip("linearmodels")
    panel = models.PanelOLS.from_formula("y ~ x + EntityEffects", D.set_index(["site", "wave"]))
    iv = models.IV2SLS.from_formula("y ~ 1 + [x ~ time]", D)
    for fit, df in [
        (panel.fit(), N - 9),
        (panel.fit(cov_type="clustered", cluster_entity=True, cluster_time=True), 7),
        (iv.fit(), N - 2),
        (iv.fit(cov_type="clustered", clusters=D.site), 7),
    ]:
        assert_equals_fit(pooled(lambda f: f, [fit] * 2), fit.params, fit.std_errors, df)


def test_pyfixest():
    pyfixest = pytest.importorskip("pyfixest")
    for errors, df in [("iid", N - 23), ({"CRV1": "site"}, 7)]:
        fit = pyfixest.feols("y ~ x + i(ward) | wave", D, vcov=errors)
        assert_equals_fit(pooled(lambda f: f, [fit] * 2), fit.coef(), fit.se(), df)
    table = pooled(lambda d: pyfixest.feols("y ~ x + i(ward)", d), [D, D[D.ward != "a"]])
    assert list(table.dropna().index) == ["x"]


def test_marginaleffects():
    effects = pytest.importorskip("marginaleffects")
    d = D.astype({"ward": "category"})

    def slopes(d):
        return effects.avg_slopes(smf.logit("ill ~ x + z + ward", d).fit(disp=0), hypothesis=0.1)

    table, found = pooled(slopes, [d, d]), slopes(d)
    assert_equals_fit(table, found["estimate"], found["std_error"], N - 5)
    np.testing.assert_allclose(table.p_value, found["p_value"])
    assert ("ward", "b - a") in table.index
    table = pooled(
        lambda d: effects.avg_slopes(smf.ols("y ~ x + z + w", d).fit()), [D, D.assign(z=D.x)]
    )
    assert list(table.dropna().index.get_level_values(0)) == ["w"]
