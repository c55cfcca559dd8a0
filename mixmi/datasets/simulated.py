"""Simulated surveys."""

import numpy as np
import pandas as pd
from scipy.special import expit


def schools() -> pd.DataFrame:
    """Return a simulated survey of pupils in 80 schools of 5 to 45, with no missing values.

    ``sector`` describes the school. A pupil's ``score`` is 50, plus 4 for each unit of
    ``background``, plus 3 in a private school, plus noise with a standard deviation of 4 between
    schools and 7 within them.

    Examples
    --------
    >>> schools()["school"].nunique()
    80
    """
    rng = np.random.default_rng(80)
    school = np.repeat(np.arange(80), rng.integers(5, 46, 80))
    private, size = (rng.random(80) < 0.35)[school], len(school)
    background = 0.5 * private + rng.normal(0, 0.4, 80)[school] + rng.normal(0, 0.8, size)
    score = (
        50 + 4 * background + 3 * private + rng.normal(0, 4, 80)[school] + rng.normal(0, 7, size)
    )
    plans = rng.random(size) < expit((score - 50) / 8 + background / 2)
    return pd.DataFrame(
        {
            "school": [f"S{number + 1:02}" for number in school],
            "sector": pd.Categorical.from_codes(
                private.astype(int), pd.Index(["Public", "Private"])
            ),
            "background": background.round(2),
            "score": score.round().astype(int),
            "plans_college": pd.Categorical.from_codes(plans.astype(int), pd.Index(["No", "Yes"])),
        }
    )


def voters() -> pd.DataFrame:
    """Return a simulated poll: a panel of 3,000 in 2020 and 2024, and 1,500 more in 2024.

    ``entry`` is the year of sampling. Under half of the population approve in 2024. Those who do
    not tend to leave the panel, so 57% of its stayers approve.

    Examples
    --------
    >>> voters().notna().sum().tolist()[:4]
    [4500, 4500, 4500, 3000]
    """
    rng = np.random.default_rng(2024)
    fresh = np.arange(4500) >= 3000
    degree, age = rng.random(4500) < 0.4, rng.choice(3, 4500, p=[0.3, 0.4, 0.3])
    before = rng.random(4500) < expit(0.5 * degree - 0.3 * age + 0.3)
    after = rng.random(4500) < expit(0.4 * degree + 2.0 * before - 1.35)
    stays = rng.random(4500) < expit(0.3 * age - 0.4 * before + 1.4 * after - 0.1)
    no_yes = pd.Index(["No", "Yes"])
    return pd.DataFrame(
        {
            "entry": np.where(fresh, 2024, 2020),
            "age": pd.Categorical.from_codes(age, pd.Index(["18-34", "35-59", "60+"])),
            "degree": pd.Categorical.from_codes(degree.astype(int), no_yes),
            "approve_2020": pd.Categorical.from_codes(np.where(fresh, -1, before), no_yes),
            "approve_2024": pd.Categorical.from_codes(np.where(fresh | stays, after, -1), no_yes),
        }
    )
