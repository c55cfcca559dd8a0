"""The yardstick's studies in which something is known of each missing value. No peer takes them."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from yardstick_analyses import fit
from yardstick_studies import ROWS, Study, answer, log_curve, some

from mixmi import Rules

# The dose's log is normal around 1, with a standard deviation of 0.9. A third lies under this.
LIMIT = 1.85
ENDS = (0, 1000, 2000, 3500, 6000, 10**6)
PAY = "age + I(age**2) + sex + degree"
ITEMS = [f"q{j}" for j in range(1, 7)]


def under_the_limit(complete: pd.DataFrame, _: pd.DataFrame) -> pd.DataFrame:
    """Write the doses as a laboratory does."""
    return complete.assign(dose=complete.dose.astype(str).mask(complete.dose < LIMIT, f"<{LIMIT}"))


def sipp_earnings(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Monthly earnings in dollars."""
    degree = answer(file.edu_level.isin(["Bachelors", "Post BA"]))
    file = file.assign(earnings=file.total_earnings, degree=degree)
    return some(rng, file, 2000, "earnings age sex degree own_kid hourly union")


def in_brackets(complete: pd.DataFrame, gaps: pd.DataFrame) -> pd.DataFrame:
    """Add the bracket that those who refused gave instead."""
    at = np.digitize(complete.earnings, ENDS)
    ends = {"low": np.take(ENDS, at - 1), "high": np.take(ENDS, at)}
    return gaps.join(pd.DataFrame(ends)[gaps.earnings.isna()])


def log_earnings(frame: pd.DataFrame) -> pd.DataFrame:
    """Regress the log of the earnings."""
    return fit("linear", f"log_pay ~ {PAY}", frame.assign(log_pay=np.log(frame.earnings)))


def battery(rng: Generator) -> pd.DataFrame:
    """Six items with their total, and an outcome that follows one of them."""
    scores = rng.normal(size=ROWS) + rng.normal(size=(len(ITEMS), ROWS))
    d = pd.DataFrame(np.digitize(scores, [-1, 0, 1]).T, columns=ITEMS)
    return d.assign(total=d.sum(axis=1), y=0.5 * d.q1 + 0.2 * d.q2 + rng.normal(size=ROWS))


def without_items(_: pd.DataFrame, gaps: pd.DataFrame) -> pd.DataFrame:
    """Leave only the total in the rows that lack the first item."""
    return gaps.assign(**{item: gaps[item].mask(gaps.q1.isna()) for item in ITEMS})


# fmt: off
KNOWN = {study.name: study for study in (
    Study("detection-limit", "report", log_curve, {}, "linear", "y ~ np.log(dose) + z",
          {"np.log(dose)": 0.8, "z": 0.3}, coarsening=under_the_limit),
    Study("sipp-brackets", "report", sipp_earnings, {"earnings": "age"}, "linear",
          f"np.log(earnings) ~ {PAY}", file="sipp08.csv.gz", analysis=log_earnings,
          coarsening=in_brackets, rules=Rules(impossible="not low <= earnings < high")),
    Study("known-total", "report", battery, {"q1": "total"}, "linear", "y ~ q1 + q2 + q3",
          {"q1": 0.5, "q2": 0.2, "q3": 0}, coarsening=without_items,
          rules=Rules(derived={"total": " + ".join(ITEMS)})),
)}
# fmt: on
