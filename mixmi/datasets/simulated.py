"""Simulated surveys."""

import numpy as np
import pandas as pd
from scipy.special import expit


def schools() -> pd.DataFrame:
    """Return a simulated survey of pupils in 80 schools of 5 to 45, with no gaps.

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
