"""Impute a real survey, look at the diagnosis, and pool a logistic regression."""

import statsmodels.formula.api as smf

import mixmi

df = mixmi.datasets.nhanes()
imp = mixmi.impute(df, m=20, seed=1)
print(imp)

formula = "I(1 * (depressed == 'Yes')) ~ income + sex + sleep_trouble"
pooled = imp.pool(lambda d: smf.logit(formula, d).fit(disp=0))
print("\nLog odds of feeling depressed, pooled over the imputations:")
print(pooled.round(3).to_string())
