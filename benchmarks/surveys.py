"""The benchmarks' data: real files from a folder that you name, and a simulated mixture.

==================================  ===========================================================
file                                public source
==================================  ===========================================================
sipp08.csv.gz                       ``sipp08`` in CRAN's MixedDataImpute 0.1 (US Census Bureau)
nhanes_2009_2012_adults.csv.gz      ``NHANESraw`` in CRAN's NHANES 2.1.0, age 20 and over (CDC)
bfi.csv.gz                          ``bfi`` in CRAN's psych (SAPA project), with text labels
timss2019_turkey_grade8.csv.gz      GitHub tuevpaket/tuev (IEA, TIMSS 2019), with text labels
cps1988.csv                         ``CPS1988`` in CRAN's AER (US Census Bureau)
hsb82.csv                           ``Hsb82`` in CRAN's mlmRev (NCES, High School and Beyond)
ess_countries.csv.gz                CRAN's catregs 1.2.2 (European Social Survey)
psid_long.csv, rlms_long.csv        ``PSIDlong`` and ``RLMSlong`` in CRAN's LMest 3.2.5
mvad_wide.csv                       ``mvad`` in CRAN's TraMineR 2.2 (McVicar and Anyadike-Danes)
ny_missing.csv, ny_structural_*     ``NYexample`` in CRAN's NPBayesImputeCat 0.1
gss*.csv.gz                         GitHub kjhealy/gssr 0.8 (NORC, General Social Survey)
brandsma.csv                        ``brandsma`` in CRAN's mice 3.19 (Brandsma and Knuver)
german_health_long.csv              ``rwm5yr`` in CRAN's COUNT (German Socio-Economic Panel)
==================================  ===========================================================
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import mixmi


class Setting(NamedTuple):
    """Complete rows of a file: its first text columns, and the numeric ones named."""

    file: str
    rows: int
    texts: int | None = None
    amounts: tuple[str, ...] = ()


NHANES = "nhanes_2009_2012_adults.csv.gz"
MEASURES = (
    *("Age", "Poverty", "Weight", "Height", "BMI", "Pulse", "BPSysAve", "BPDiaAve"),
    *("DirectChol", "TotChol", "DaysMentHlthBad", "SleepHrsNight"),
)
SIPP_AMOUNTS = ("total_earnings", "age")
SETTINGS = {
    "sipp": Setting("sipp08.csv.gz", 3000),
    "sipp-8": Setting("sipp08.csv.gz", 3000, texts=8),
    "nhanes-8": Setting(NHANES, 3000, texts=8),
    "nhanes": Setting(NHANES, 3000),
    "bfi": Setting("bfi.csv.gz", 2000),
    "timss": Setting("timss2019_turkey_grade8.csv.gz", 2000, texts=40),
    "sipp-mixed": Setting("sipp08.csv.gz", 3000, amounts=SIPP_AMOUNTS),
    "cps-mixed": Setting("cps1988.csv", 3000, amounts=("wage", "education", "experience")),
    "nhanes-mixed": Setting(NHANES, 3000, amounts=MEASURES),
    "sipp-6000": Setting("sipp08.csv.gz", 6000, amounts=SIPP_AMOUNTS),
}


def read(path: Path) -> pd.DataFrame:
    """Read a file in which only an empty cell is missing."""
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def with_gaps(folder: Path, setting: Setting, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a sample of complete rows, and the same with 30% of the cells deleted."""
    frame = read(folder / setting.file)
    texts = list(frame.select_dtypes(exclude="number").columns[: setting.texts])
    frame = frame[[*setting.amounts, *texts]].dropna()
    complete = frame.sample(setting.rows, random_state=seed).reset_index(drop=True)
    return complete, mixmi.ampute(complete, 0.3, seed=seed)


def gss(folder: Path, num_waves: int) -> tuple[pd.DataFrame, mixmi.Refreshment]:
    """Return the 2006 panel with its refreshment samples, and its design."""
    frame = read(folder / f"gss_refreshment_{num_waves}wave.csv.gz")
    frame, years = frame.drop(columns=["id", "weight", "ballot"]), (2006, 2008, 2010)[:num_waves]
    status = {year: f"status_{year}" for year in years}
    waves = {y: frame.filter(like=str(y)).columns.drop(status[y]).tolist() for y in years}
    return frame, mixmi.Refreshment(waves, "sample", status=status)


def mixture(rows: int, items: int, classes: int) -> pd.DataFrame:
    """Simulate equally large, distinct classes, on items of 2 to 6 levels with 30% gaps."""
    rng = np.random.default_rng(0)
    z = rng.integers(0, classes, rows)
    columns = {}
    for j in range(items):
        running = rng.dirichlet(np.full(2 + j % 5, 0.5), classes).cumsum(1)
        codes = (running[z, :-1] < rng.random((rows, 1))).sum(1)
        codes[rng.random(rows) < 0.3] = -1
        columns[f"q{j}"] = pd.Categorical.from_codes(codes, list("abcdef"[: 2 + j % 5]))
    return pd.DataFrame(columns)


def battery(rows: int, items: int, traits: int = 6) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate items of 2 to 6 levels that follow continuous traits: complete, and 30% missing."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 0.3, (traits, items)) + np.eye(traits)[:, np.arange(items) % traits]
    scores, complete, gaps = rng.normal(size=(rows, traits)), {}, {}
    for j, (own, size) in enumerate(zip(loadings.T, 2 + np.arange(items) % 5, strict=True)):
        codes = np.digitize(
            scores @ own + rng.normal(size=rows), np.linspace(-2.5, 2.5, size + 1)[1:-1]
        )
        complete[f"q{j}"] = pd.Categorical.from_codes(codes, list("abcdef"[:size]))
        gaps[f"q{j}"] = pd.Series(complete[f"q{j}"]).mask(rng.random(rows) < 0.3)
    return pd.DataFrame(complete), pd.DataFrame(gaps)


def binary_groups(groups: int, size: int) -> pd.DataFrame:
    """Simulate a group column, five binary items of the rows and five of the groups, with gaps."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(groups), size)
    w, z = rng.integers(0, 5, groups), rng.integers(0, 10, groups * size)
    rows = rng.random((len(group), 5)) < rng.beta(0.5, 0.5, (5, 10, 5))[w[group], z]
    own = rng.random((groups, 5)) < rng.beta(0.5, 0.5, (5, 5))[w]
    parts = [np.where(rng.random(x.shape) < 0.3, np.nan, x) for x in (rows, own)]
    frame = pd.DataFrame(np.c_[parts[0], parts[1][group]]).add_prefix("q")
    return pd.concat([pd.Series(group + 1, name="group"), frame], axis=1)


def panel(people: int, waves: int) -> pd.DataFrame:
    """Simulate a long panel of eight items and an amount, with 30% gaps."""
    frame = mixture(people * waves, 8, 10)
    person, wave = np.divmod(np.arange(len(frame)), waves)
    amount = np.random.default_rng(0).normal(size=len(frame))
    return mixmi.ampute(
        frame.assign(id=person, wave=wave, amount=amount), 0.3, columns="amount", seed=0
    )
