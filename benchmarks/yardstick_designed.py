"""The yardstick's grouped and panel studies. Told or untold, a run has the study's design.

A real study samples at most a tenth of its file's groups, or simulates the outcome.

========================  ==============================================================
file                      public source
========================  ==============================================================
chem97.csv                ``Chem97`` in CRAN's mlmRev (A-level chemistry, 1997)
german_health_long.csv    ``rwm5yr`` in CRAN's COUNT (German Socio-Economic Panel)
hsb82.csv                 ``Hsb82`` in CRAN's mlmRev (NCES High School and Beyond)
psid_long.csv             CRAN's LMest 3.2.5 (Panel Study of Income Dynamics)
star_long.csv.gz          ``star`` in CRAN's mlmRev (Tennessee Project STAR)
========================  ==============================================================
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import yardstick_studies
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit
from yardstick_analyses import fit
from yardstick_known import KNOWN
from yardstick_mixed import fit_mixed
from yardstick_studies import LOG_ODDS_PER_SD, SHARE_DELETED, Study, answer, deleted, happens

from mixmi import Longitudinal, Multilevel

VISITS, PERSISTENCE = 5, 0.6


def whole_schools(rng: Generator, frame: pd.DataFrame, cause: str) -> np.ndarray:
    """Pick the schools that lose a value, by their mean of the cause."""
    school = pd.factorize(frame.school)[0]
    return deleted(rng, frame[cause].groupby(school).mean())[school]


def dropout(rng: Generator, frame: pd.DataFrame, cause: str) -> np.ndarray:
    """Let people leave for good, by their last value. The usual share is gone at the last wave."""
    values = frame[cause].to_numpy(float).reshape(frame.id.nunique(), -1)
    score = LOG_ODDS_PER_SD * (values[:, :-1] - values.mean()) / values.std()
    base = brentq(lambda a: 1 - expit(-a - score).prod(1).mean() - SHARE_DELETED, -20, 20)
    leaves = rng.random(score.shape) < expit(base + score)
    return np.c_[np.zeros(len(values), bool), np.maximum.accumulate(leaves, 1)].ravel()


def effects(rng: Generator, group: pd.Series, sd: float = 1) -> np.ndarray:
    """Draw a normal value for each group, and give it to the group's rows."""
    codes = pd.factorize(group)[0]
    return rng.normal(0, sd, codes.max() + 1)[codes]


def line(rng: Generator, group: pd.Series, x: pd.Series, level: float, slope: float) -> pd.Series:
    """Draw each group's own line in x, with these standard deviations and a correlation of 0.3."""
    first, second = effects(rng, group), effects(rng, group)
    return level * first + slope * (0.3 * first + np.sqrt(0.91) * second) * x


def pupils(rng: Generator, schools: int = 60, mean_size: int = 20) -> pd.DataFrame:
    """Draw schools of unequal sizes, a school's w, x with a fifth of its variance between, z, a."""
    sizes = np.linspace(0.25, 1.75, schools) * mean_size
    school = pd.Series(np.repeat(np.arange(schools), rng.permutation(sizes.round().astype(int))))
    w, (z, a, own) = effects(rng, school), rng.normal(size=(3, len(school)))
    x = 0.2 * w + effects(rng, school, 0.4) + 0.3 * z + 0.3 * a + 0.79 * own
    return pd.DataFrame({"school": school, "x": x, "z": z, "a": a, "w": w})


def slopes(rng: Generator) -> pd.DataFrame:
    """A slope that varies by school."""
    d = pupils(rng)
    own = line(rng, d.school, d.x, 0.5, 0.4)
    return d.assign(y=0.5 * d.x + 0.3 * d.z + own + rng.normal(size=len(d)))


def contextual(rng: Generator) -> pd.DataFrame:
    """A school's mean of x matters beyond a pupil's own."""
    d = pupils(rng, 100, 12)
    context = 0.6 * d.groupby("school").x.transform("mean") + effects(rng, d.school, 0.4)
    return d.assign(y=0.3 * d.x + 0.3 * d.z + context + rng.normal(size=len(d)))


def with_school_means(frame: pd.DataFrame) -> pd.DataFrame:
    """The analyst computes the schools' means from the completed data."""
    frame = frame.assign(x_mean=frame.groupby("school").x.transform("mean"))
    return fit_mixed("linear", "y ~ x + x_mean + z + (1 | school)", frame)


def cross_level(rng: Generator) -> pd.DataFrame:
    """A school's w explains part of its slope."""
    d = pupils(rng, 100, 14)
    own = line(rng, d.school, d.x, 0.5, 0.3)
    return d.assign(y=0.5 * d.x + 0.4 * d.w + 0.3 * d.x * d.w + own + rng.normal(size=len(d)))


def three_levels(rng: Generator) -> pd.DataFrame:
    """Pupils in rooms in schools. The gaps in y depend on a, which the analysis leaves out."""
    d = pupils(rng, 45, 32)
    d.insert(1, "room", 10 * d.school + d.groupby("school").cumcount() // 8)
    d["x"] += effects(rng, d.room, 0.4)
    shared = effects(rng, d.school, 0.5) + effects(rng, d.room, 0.5)
    residual = rng.normal(size=len(d))
    d["a"] = 0.6 * residual + rng.normal(0, 0.8, len(d))
    return d.assign(y=0.5 * d.x + 0.3 * d.w + shared + residual)


def binary(rng: Generator) -> pd.DataFrame:
    """A logistic outcome, with an intercept for each school."""
    d = pupils(rng, 70, 20)
    log_odds = -0.5 + 0.8 * d.x - 0.4 * d.z + 0.4 * d.w + effects(rng, d.school, 0.9)
    return d.assign(y=happens(rng, log_odds).astype(int))


def people(rng: Generator, count: int, times: list[float]) -> pd.DataFrame:
    """Return a row for each person and wave, with the person's arm and an auxiliary b."""
    d = pd.MultiIndex.from_product([range(count), times], names=["id", "time"]).to_frame(False)
    return d.assign(arm=answer(d.id % 2 == 1), b=effects(rng, d.id))


def trial(rng: Generator) -> pd.DataFrame:
    """An effect that levels off, over a person's own level and serially correlated noise."""
    d = people(rng, 280, list(range(VISITS)))
    lags = np.abs(np.subtract.outer(range(VISITS), range(VISITS)))
    noise = rng.normal(size=(280, VISITS)) @ np.linalg.cholesky(0.6 * PERSISTENCE**lags).T
    level = np.sqrt(0.1) * d.b + effects(rng, d.id, np.sqrt(0.3))
    course = -0.1 * d.time - 0.6 * (d.arm == "yes") * np.sqrt(d.time / (VISITS - 1))
    return d.assign(y=course + level + noise.ravel())


def last_visit(frame: pd.DataFrame) -> pd.DataFrame:
    """The analysis of covariance at the last visit, and the mean there."""
    baseline = frame.y[frame.time == 0].to_numpy()
    last = frame[frame.time == VISITS - 1].assign(baseline=baseline)
    control = fit("mean", "y ~ 1", last[last.arm == "no"]).rename({"mean": "controls' mean"})
    return pd.concat([fit("linear", "y ~ arm + baseline", last), control])


def growth(rng: Generator) -> pd.DataFrame:
    """Each person's own line, seen at unevenly spaced times."""
    d = people(rng, 260, [0, 0.25, 0.5, 1.5, 3])
    course = 0.3 * d.time + 0.25 * (d.arm == "yes") * d.time + 0.3 * d.b
    return d.assign(y=course + line(rng, d.id, d.time, 0.8, 0.3) + rng.normal(0, 0.6, len(d)))


def movers(rng: Generator) -> pd.DataFrame:
    """A panel in 40 schools, in which a tenth of the pupils change school at each later wave."""
    d = people(rng, 360, [0, 1, 2, 3]).drop(columns="arm")
    moves = (d.time == 0) | (rng.random(len(d)) < 0.1)
    d.insert(0, "school", pd.Series(rng.integers(40, size=len(d))).where(moves).ffill().astype(int))
    d["x"] = 0.3 * d.b + effects(rng, d.school, 0.4) + effects(rng, d.id, 0.5)
    d["x"] += rng.normal(0, 0.7, len(d))
    shared = effects(rng, d.school, 0.5) + line(rng, d.id, d.time, 0.7, 0.25)
    return d.assign(y=0.3 * d.time + 0.4 * d.x + shared + rng.normal(0, 0.6, len(d)))


def groups(rng: Generator, file: pd.DataFrame, column: str, count: int) -> pd.DataFrame:
    """Sample whole groups, or all if there are no more."""
    return file[file[column].isin(rng.permutation(file[column].unique())[:count])]


def of_one_size(
    rng: Generator, draw: Callable[[], pd.DataFrame], column: str, count: int, rows: int
) -> pd.DataFrame:
    """Draw so many groups, and thin them at random to so many rows, to share compiled programs."""
    while len(d := draw()) < rows or d[column].nunique() != count:
        pass
    d = d.sample(frac=1, random_state=rng)
    return d.iloc[np.argsort(d.duplicated(column).to_numpy(), kind="stable")[:rows]].sort_index()


def hsb_slopes(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """A simulated score for real pupils, whose slope differs by sector and by school."""
    d = groups(rng, file, "school", 70).drop(columns=["mAch", "meanses"])
    d = d.sample(1400, random_state=rng).sort_index()
    public = d.sector == "Public"
    mean = 0.3 * d.ses - 0.3 * public + 0.3 * d.ses * public - 0.4 * (d.minrty == "Yes")
    return d.assign(y=mean + line(rng, d.school, d.ses, 0.4, 0.35) + rng.normal(0, 0.8, len(d)))


def chem_slopes(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """A grade of six values, whose slope on earlier results varies by school."""
    d = of_one_size(rng, lambda: groups(rng, file, "school", 110), "school", 110, 1300)
    return d.assign(gcse=d.gcsescore - 6.25)[["school", "score", "gcse", "gender", "age"]]


def german_income(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Trends in household income, in a panel with absent rows."""
    d = of_one_size(rng, lambda: groups(rng, file[file.hhninc > 0], "id", 400), "id", 400, 1250)
    d = d.assign(time=d.year - 1984, log_income=np.log(d.hhninc))
    d = d.assign(**d.groupby("id")[["age", "educ"]].transform("first"))
    return d[["id", "time", "log_income", "outwork", "married", "female", "age", "educ"]]


def psid_work(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Women's employment, which changes slowly."""
    d = groups(rng, file, "id", 144)
    d = d.assign(time=d.year - 1987, works=(d.employed == "Yes").astype(int))
    d = d.assign(toddler=answer(d.children_1_2 > 0), schooling=d.education_years - 12)
    return d[["id", "time", "works", "toddler", "schooling", "race", "husband_income_k"]]


def star_math(rng: Generator, file: pd.DataFrame) -> pd.DataFrame:
    """Scores over four grades, in eight schools."""
    f = file.rename(columns={"sch": "school", "yrs": "time"}).dropna(subset=["read", "math", "sx"])
    d = of_one_size(
        rng, lambda: groups(rng, groups(rng, f, "school", 8), "id", 600), "id", 600, 1250
    )
    d = d.assign(math=d.math / 50, read=d.read / 50, small=answer(d.cltype == "small"))
    return d[["school", "id", "time", "math", "read", "small", "sx"]]


SCHOOLS, PANEL = Multilevel("school"), Longitudinal("id", "time")
IN_SCHOOLS = Longitudinal("id", "time", group="school")
SLOPES = "y ~ x + z + (1 + x | school)"
SLOPES_TRUTH = {"x": 0.5, "z": 0.3, "sd(school)": 0.5, "sd(x by school)": 0.4, "sd(residual)": 1}
ARM = "arm[T.yes]"
# fmt: off
DESIGNED = {study.name: study for study in (
    Study("slopes-outcome", "choose", slopes, {"y": "x"}, "linear", SLOPES, SLOPES_TRUTH,
          design=SCHOOLS),
    Study("contextual", "choose", contextual, {"x": "y"}, "linear", "y ~ x + z + (1 | school)",
          {"x": 0.3, "x_mean": 0.6, "z": 0.3, "sd(school)": 0.4, "sd(residual)": 1},
          design=SCHOOLS, analysis=with_school_means),
    Study("three-levels", "choose", three_levels, {"y": "a", "x": "z"}, "linear",
          "y ~ x + w + (1 | school) + (1 | room)",
          {"x": 0.5, "w": 0.3, "sd(school)": 0.5, "sd(room)": 0.5, "sd(residual)": 1},
          design=Multilevel(["school", "room"])),
    Study("growth", "choose", growth, {"y": "y"}, "linear", "y ~ arm * time + b + (1 + time | id)",
          {ARM: 0, "time": 0.3, f"{ARM}:time": 0.25, "b": 0.3, "sd(id)": 0.8,
           "sd(time by id)": 0.3, "sd(residual)": 0.6},
          design=PANEL, deletion=dropout),
    Study("hsb-slopes", "choose", hsb_slopes, {"ses": "y"}, "linear",
          "y ~ ses * sector + minrty + (1 + ses | school)",
          {"ses": 0.3, "sector[T.Public]": -0.3, "ses:sector[T.Public]": 0.3, "minrty[T.Yes]": -0.4,
           "sd(school)": 0.4, "sd(ses by school)": 0.35, "sd(residual)": 0.8},
          file="hsb82.csv", design=SCHOOLS),
    Study("german-income", "choose", german_income, {"log_income": "age"}, "linear",
          "log_income ~ time + outwork + married + educ + (1 + time | id)",
          file="german_health_long.csv", design=PANEL),
    Study("psid-work", "choose", psid_work, {"works": "works"}, "logistic",
          "works ~ time + toddler + schooling + (1 | id)",
          file="psid_long.csv", design=PANEL, deletion=dropout),

    Study("slopes", "report", slopes, {"x": "y"}, "linear", SLOPES, SLOPES_TRUTH, design=SCHOOLS),
    Study("cross-level", "report", cross_level, {"w": "y"}, "linear",
          "y ~ x * w + (1 + x | school)",
          {"x": 0.5, "w": 0.4, "x:w": 0.3, "sd(school)": 0.5, "sd(x by school)": 0.3,
           "sd(residual)": 1},
          design=SCHOOLS, deletion=whole_schools),
    Study("binary-groups", "report", binary, {"x": "y"}, "logistic", "y ~ x + z + w + (1 | school)",
          {"x": 0.8, "z": -0.4, "w": 0.4, "sd(school)": 0.9}, design=SCHOOLS),
    Study("trial", "report", trial, {"y": "y"}, "linear", "y ~ arm * C(time) + (1 + time | id)",
          {ARM: -0.6, "baseline": 0.4 + 0.6 * PERSISTENCE ** (VISITS - 1), "controls' mean": -0.4},
          design=PANEL, analysis=last_visit, deletion=dropout),
    Study("movers", "report", movers, {"y": "x"}, "linear",
          "y ~ time + x + (1 | school) + (1 + time | id)",
          {"time": 0.3, "x": 0.4, "sd(school)": 0.5, "sd(id)": 0.7, "sd(time by id)": 0.25,
           "sd(residual)": 0.6},
          design=IN_SCHOOLS),
    Study("chem-slopes", "report", chem_slopes, {"gcse": "score"}, "linear",
          "score ~ gcse + gender + (1 + gcse | school)", file="chem97.csv", design=SCHOOLS),
    Study("star-math", "report", star_math, {"read": "math"}, "linear",
          "math ~ time + read + small + (1 | school) + (1 | id)",
          file="star_long.csv.gz", design=IN_SCHOOLS),
)}
# fmt: on
STUDIES = yardstick_studies.STUDIES | DESIGNED | KNOWN
