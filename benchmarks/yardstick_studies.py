"""The yardstick's studies: a source of complete samples, a way of deleting, and an analysis.

    study = STUDIES["product"]
    complete, incomplete = study.sample(folder, seed=0)
    study.analyse(complete)

Choose methods and settings on the half marked "choose", and report on the other. The simulated
studies need no folder. Those with a design are in ``yardstick_designed.py``.
The real ones sample at most a tenth of their file's complete rows, or simulate the outcome on its
predictors.

==================================  ===========================================================
file                                public source
==================================  ===========================================================
cps1988.csv                         ``CPS1988`` in CRAN's AER (US Census Bureau)
ess_countries.csv.gz                CRAN's catregs 1.2.2 (European Social Survey)
german_health_long.csv              ``rwm5yr`` in CRAN's COUNT (German Socio-Economic Panel)
nhanes_2009_2012_adults.csv.gz      ``NHANESraw`` in CRAN's NHANES 2.1.0, age 20 and over (CDC)
rotterdam.csv                       ``rotterdam`` in CRAN's survival (Rotterdam tumour bank)
sipp08.csv.gz                       ``sipp08`` in CRAN's MixedDataImpute 0.1 (US Census Bureau)
==================================  ===========================================================
"""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import surveys
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit
from yardstick_analyses import fit
from yardstick_mixed import fit_mixed

from mixmi import Longitudinal, Multilevel, Rules

ROWS, SHARE_DELETED, LOG_ODDS_PER_SD = 1000, 0.4, 1.5
HALVES = ("choose", "report")
read = functools.cache(surveys.read)


class Study(NamedTuple):
    """A study. Columns that its formula does not name are auxiliary."""

    name: str
    half: Literal["choose", "report"]
    draw: Callable[..., pd.DataFrame]
    """Takes a generator, and the file's rows if there is a file."""
    gaps: dict[str, str]
    """Each column that loses values, with the column whose high values make it lose more."""
    family: Literal["mean", "linear", "logistic", "count", "ordinal", "cox"]
    formula: str | None = None
    """None for the mean of the column with gaps."""
    truth: dict[str, float] | None = None
    smcfcs_true: bool = False
    """Whether smcfcs's models are true: the outcome's, and those of the predictors with gaps."""
    file: str | None = None
    design: Multilevel | Longitudinal | None = None
    analysis: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    """For an analysis that the formula, which a run is told, does not state in full."""
    deletion: Callable[[Generator, pd.DataFrame, str], np.ndarray] | None = None
    """Picks the rows that lose a value, given the cause's name, where they do not go one by one."""
    coarsening: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame] | None = None
    """Gives what is known of the missing values, from the complete sample and the one with gaps."""
    rules: Rules | None = None

    def sample(self, folder: Path | str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return a complete sample, and the same with values deleted."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        drawn = self.draw(rng, read(Path(folder, self.file))) if self.file else self.draw(rng)
        texts = drawn.select_dtypes(exclude=["number", "category"]).columns
        complete = drawn.astype(dict.fromkeys(texts, "category")).reset_index(drop=True)
        pick = self.deletion or (lambda rng, frame, cause: deleted(rng, frame[cause]))
        lost = {name: pick(rng, complete, cause) for name, cause in self.gaps.items()}
        gaps = complete.assign(**{n: complete[n].mask(rows) for n, rows in lost.items()})
        return complete, self.coarsening(complete, gaps) if self.coarsening else gaps

    def analyse(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each term, with its ``estimate``, ``variance`` and ``df``."""
        if self.analysis:
            return self.analysis(frame)
        if self.design:
            return fit_mixed(self.family, self.formula, frame)
        return fit(self.family, self.formula or f"{next(iter(self.gaps))} ~ 1", frame)


def deleted(rng: Generator, cause: pd.Series) -> np.ndarray:
    """Pick the rows that lose a value."""
    values = (cause.cat.codes if cause.dtype == "category" else cause).to_numpy(float)
    score = LOG_ODDS_PER_SD * (values - values.mean()) / values.std()
    intercept = brentq(lambda a: expit(a + score).mean() - SHARE_DELETED, -20, 20)
    return happens(rng, intercept + score)


def happens(rng: Generator, log_odds: np.ndarray) -> np.ndarray:
    """Draw events with these log odds."""
    return rng.random(len(log_odds)) < expit(np.asarray(log_odds))


def answer(yes: np.ndarray) -> np.ndarray:
    """Write a binary item as text."""
    return np.where(yes, "yes", "no")


def normals(rng: Generator, columns: int, correlation: float) -> np.ndarray:
    """Draw equally correlated standard normal columns, one in each row of the result."""
    shared, own = rng.normal(size=ROWS), rng.normal(size=(columns, ROWS))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def predictors(rng: Generator) -> pd.DataFrame:
    """Draw x, which is standard normal and linear in z, a group and two auxiliary columns."""
    z, a, b = normals(rng, 3, 0.2)
    group = rng.random(ROWS) < 0.5
    x = 0.3 * z + 0.3 * a + 0.2 * b + 0.4 * (group - 0.5) + rng.normal(0, 0.81, ROWS)
    return pd.DataFrame({"x": x, "z": z, "group": answer(group), "a": a, "b": b})


def mean(rng: Generator) -> pd.DataFrame:
    """A normal column whose high values are missing."""
    d = predictors(rng)
    return d.assign(y=0.7 * d.x + 0.2 * d.z + rng.normal(0, 0.6, ROWS))


def skewed_mean(rng: Generator) -> pd.DataFrame:
    """A lognormal column whose high values are missing."""
    x, a, b = normals(rng, 3, 0.3)
    y = np.exp(0.4 * x + rng.normal(0, 0.3, ROWS))
    return pd.DataFrame({"y": y, "x": x, "a": a, "b": b, "group": answer(happens(rng, a))})


SLOPES = {f"x{j}": b for j, b in enumerate([0.5, -0.4, 0.3, 0.3, -0.2, 0.2, 0.1, 0, 0], 1)}


def linear(rng: Generator) -> pd.DataFrame:
    """Nine correlated predictors, and neither product nor curve."""
    d = pd.DataFrame(normals(rng, 11, 0.4).T, columns=[*SLOPES, "a", "b"])
    return d.assign(y=d[list(SLOPES)] @ pd.Series(SLOPES) + rng.normal(size=ROWS))


def square(rng: Generator) -> pd.DataFrame:
    """A parabola in the predictor with gaps."""
    d = predictors(rng)
    return d.assign(y=0.5 * d.x + 0.4 * d.x**2 + 0.3 * d.z + rng.normal(size=ROWS))


def log_curve(rng: Generator) -> pd.DataFrame:
    """An outcome that is linear in the log of a skewed dose."""
    d = predictors(rng)
    log_dose = 1 + 0.9 * d.pop("x")
    return d.assign(dose=np.exp(log_dose), y=0.8 * log_dose + 0.3 * d.z + rng.normal(size=ROWS))


def product(rng: Generator) -> pd.DataFrame:
    """A product of two numbers."""
    d = predictors(rng)
    return d.assign(y=0.5 * d.x + 0.5 * d.z + 0.4 * d.x * d.z + rng.normal(size=ROWS))


def product_both(rng: Generator) -> pd.DataFrame:
    """A product, with gaps in the outcome too. Those depend on w, which the analysis leaves out."""
    d = predictors(rng).assign(w=rng.normal(size=ROWS))
    residual = 0.6 * d.w + rng.normal(0, 0.8, ROWS)
    return d.assign(y=0.4 * d.x - 0.3 * d.z + 0.4 * d.x * d.z + residual)


def subgroup(rng: Generator) -> pd.DataFrame:
    """A treatment that works in one subgroup only, among ten items that go together."""
    rows, cuts = 2000, ([0], [-0.6, 0.6], [-1, 0, 1])
    scores = 0.8 * rng.normal(size=rows) + rng.normal(size=(10, rows))
    letters = np.array(list("abcd"))
    items = {f"q{j + 1}": letters[np.digitize(s, cuts[j % 3])] for j, s in enumerate(scores)}
    frail = happens(rng, -1.3 + 0.7 * (items["q1"] == "b") + 0.5 * (items["q4"] == "b"))
    treated = rng.random(rows) < 0.5
    y = happens(rng, -0.7 + 0.3 * frail + 1.3 * treated * frail).astype(int)
    return pd.DataFrame({"y": y, "treated": answer(treated), "frail": answer(frail), **items})


def count(rng: Generator) -> pd.DataFrame:
    """A Poisson outcome."""
    d = predictors(rng)
    return d.assign(y=rng.poisson(np.exp(0.7 + 0.4 * d.x - 0.2 * d.z + 0.3 * (d.group == "yes"))))


def ordinal(rng: Generator) -> pd.DataFrame:
    """Four ordered answers, with proportional odds."""
    d = predictors(rng)
    latent = 0.8 * d.x - 0.4 * d.z + 0.5 * (d.group == "yes") + rng.logistic(size=ROWS)
    levels = ["poor", "fair", "good", "excellent"]
    return d.assign(y=pd.cut(latent, [-np.inf, -1.2, 0.2, 1.7, np.inf], labels=levels))


def hazard(rng: Generator) -> pd.DataFrame:
    """A constant baseline hazard, with a third of the times censored at random."""
    d = predictors(rng)
    death = rng.exponential(5 / np.exp(0.8 * d.x + 0.3 * d.z - 0.5 * (d.group == "yes")))
    leaving = rng.exponential(15, ROWS)
    return d.assign(time=np.minimum(death, leaving), died=(death < leaving).astype(int))


def hazard_binary(rng: Generator) -> pd.DataFrame:
    """A rising hazard, follow-up that ends on one day, and names that say nothing.

    The time is v3 and the event v6. An auxiliary amount and indicator look like another such pair.
    """
    z, a, b = normals(rng, 3, 0.2)
    amount, flag = np.exp(0.6 * a), happens(rng, b).astype(int)
    exposed = happens(rng, -1.1 + 0.5 * z + 0.3 * amount + 0.5 * flag)
    death = 2400 * (rng.exponential(size=ROWS) / np.exp(0.8 * exposed + 0.5 * z)) ** (1 / 1.5)
    end = np.minimum(rng.uniform(700, 4000, ROWS), 1826)
    days, died = np.ceil(np.minimum(death, end)).astype(int), (death < end).astype(int)
    columns = [amount, answer(exposed), days, flag, z, died]
    return pd.DataFrame({f"v{j}": column for j, column in enumerate(columns, 1)})


def some(rng: Generator, file: pd.DataFrame, rows: int, columns: str) -> pd.DataFrame:
    """Sample the rows in which these columns are complete."""
    return file[columns.split()].dropna().sample(rows, random_state=rng)


def cps_pay(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Weekly wages, curved in experience."""
    d = some(rng, file, ROWS, "wage education experience ethnicity smsa region parttime")
    return d.assign(log_wage=np.log(d.wage)).drop(columns="wage")


def sipp_pay(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Monthly earnings, curved in age."""
    degree = answer(file.edu_level.isin(["Bachelors", "Post BA"]))
    married = answer(file.marital_status.str.startswith("Married"))
    file = file.assign(log_pay=np.log(file.total_earnings), degree=degree, married=married)
    return some(rng, file, 2000, "log_pay age sex degree married own_kid hourly union")


def ess_satisfaction(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Satisfaction with life, on scales of ten or eleven points."""
    used = "life_satisfaction income_decile can_trust_people age gender"
    return some(rng, file, ROWS, f"{used} happy people_try_fair trust_police education")


def german_work(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Being out of work, which goes with marriage in opposite ways for women and men."""
    d = some(rng, file, 1500, "outwork female married age educ kids hhninc docvis")
    return d.assign(outwork=(d.outwork == "Yes").astype(int))


def nhanes_subgroup(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """A simulated trial on real people, whose treatment works for smokers only."""
    d = some(rng, file, 2000, "Smoke100 BMI Age Gender Poverty BPSysAve PhysActive Diabetes")
    treated, smoked = rng.random(len(d)) < 0.5, d.Smoke100 == "Yes"
    log_odds = -3.2 + 0.05 * d.BMI + 0.02 * d.Age - 0.3 * smoked + 1.3 * treated * smoked
    return d.assign(treated=answer(treated), y=happens(rng, log_odds).astype(int))


def rotterdam(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Survival after surgery for breast cancer."""
    file = file.assign(**{f"log_{name}": np.log1p(file[name]) for name in ("nodes", "pgr", "er")})
    return some(rng, file, 298, "dtime death age size log_nodes log_pgr log_er grade chemo year")


GROUP = "group[T.yes]"
# fmt: off
STUDIES = {study.name: study for study in (
    Study("mean", "choose", mean, {"y": "x"}, "mean", truth={"mean": 0}),
    Study("log-curve", "choose", log_curve, {"dose": "y"}, "linear", "y ~ np.log(dose) + z",
          {"np.log(dose)": 0.8, "z": 0.3}, smcfcs_true=True),
    Study("product-both", "choose", product_both, {"y": "w", "x": "z"}, "linear", "y ~ x * z",
          {"x": 0.4, "z": -0.3, "x:z": 0.4}, smcfcs_true=True),
    Study("count", "choose", count, {"x": "y"}, "count", "y ~ x + z + group",
          {"x": 0.4, "z": -0.2, GROUP: 0.3}, smcfcs_true=True),
    Study("ordinal", "choose", ordinal, {"x": "y"}, "ordinal", "y ~ x + z + group",
          {"x": 0.8, "z": -0.4, GROUP: 0.5}),
    Study("hazard-binary", "choose", hazard_binary, {"v2": "v6"}, "cox", "Surv(v3, v6) ~ v2 + v5",
          {"v2[T.yes]": 0.8, "v5": 0.5}, smcfcs_true=True),
    Study("nhanes-subgroup", "choose", nhanes_subgroup, {"Smoke100": "y", "BMI": "Age"},
          "logistic", "y ~ treated * Smoke100 + BMI + Age",
          {"treated[T.yes]": 0, "Smoke100[T.Yes]": -0.3, "treated[T.yes]:Smoke100[T.Yes]": 1.3,
           "BMI": 0.05, "Age": 0.02},
          file=surveys.NHANES),
    Study("cps-pay", "choose", cps_pay, {"experience": "log_wage"}, "linear",
          "log_wage ~ experience + I(experience**2) + education + ethnicity", file="cps1988.csv"),
    Study("ess-satisfaction", "choose", ess_satisfaction,
          {"income_decile": "life_satisfaction", "can_trust_people": "age"}, "linear",
          "life_satisfaction ~ income_decile + can_trust_people + age + gender",
          file="ess_countries.csv.gz"),

    Study("skewed-mean", "report", skewed_mean, {"y": "x"}, "mean",
          truth={"mean": np.exp((0.4**2 + 0.3**2) / 2)}),
    Study("linear", "report", linear, {"x1": "y", "x2": "y"}, "linear", f"y ~ {' + '.join(SLOPES)}",
          SLOPES, smcfcs_true=True),
    Study("square", "report", square, {"x": "y"}, "linear", "y ~ x + I(x**2) + z",
          {"x": 0.5, "I(x ** 2)": 0.4, "z": 0.3}, smcfcs_true=True),
    Study("product", "report", product, {"x": "y"}, "linear", "y ~ x * z",
          {"x": 0.5, "z": 0.5, "x:z": 0.4}, smcfcs_true=True),
    Study("subgroup", "report", subgroup, {"frail": "y"}, "logistic", "y ~ treated * frail",
          {"treated[T.yes]": 0, "frail[T.yes]": 0.3, "treated[T.yes]:frail[T.yes]": 1.3},
          smcfcs_true=True),
    Study("hazard", "report", hazard, {"x": "time"}, "cox", "Surv(time, died) ~ x + z + group",
          {"x": 0.8, "z": 0.3, GROUP: -0.5}, smcfcs_true=True),
    Study("german-work", "report", german_work, {"married": "outwork"}, "logistic",
          "outwork ~ female * married + age + educ", file="german_health_long.csv"),
    Study("sipp-pay", "report", sipp_pay, {"age": "log_pay"}, "linear",
          "log_pay ~ age + I(age**2) + sex + degree", file="sipp08.csv.gz"),
    Study("rotterdam", "report", rotterdam, {"log_nodes": "death", "log_pgr": "age"}, "cox",
          "Surv(dtime, death) ~ log_nodes + log_pgr + age + size", file="rotterdam.csv"),
)}
# fmt: on
