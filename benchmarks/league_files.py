"""The league's files: complete rows of real surveys, each with an analysis and causes of gaps.

No default was chosen on the files of the half "report". surveys.py names the sources.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from designs import complete_file, with_gaps
from surveys import NHANES, read


class Entry(NamedTuple):
    """A file's half and kind, the columns that its gaps at random depend on, and a regression."""

    half: str
    kind: str
    given: tuple[str, ...]
    outcome: str
    terms: str


# A text column enters a regression as the indicator of its commonest level, and a numeric one
# standardised. Every regression has two interactions.
FILES = {
    "sipp": Entry("choose", "categorical", ("sex", "born_us"), "hourly", "edu_level*sex+union*hrs"),
    "nhanes": Entry(
        "choose", "categorical", ("Gender", "Race1"), "PhysActive", "Work*Gender+Smoke100*Diabetes"
    ),
    "bfi": Entry("choose", "battery", ("gender", "age"), "A2", "A3*gender+A5*E4"),
    "cps": Entry(
        "choose", "mixed", ("smsa", "region"), "wage", "education*experience+parttime*ethnicity"
    ),
    "hsb": Entry("choose", "grouped", ("sx",), "mAch", "ses*sector+minrty*sx"),
    "psid": Entry(
        "choose", "panel", ("race",), "employed", "children_1_2*race+birth*education_years"
    ),
    "gss": Entry("report", "categorical", ("sex", "race"), "happy", "marital*sex+satfin*degree"),
    "ny": Entry("report", "categorical", ("SEX",), "EMPSTAT", "MARST*SEX+DISABWRK*OWNERSHP"),
    "timss": Entry(
        "report", "battery", ("BSBG01", "BSBG04"), "BSBM16A", "BSBM16E*BSBG01+BSBM19A*BSBS22A"
    ),
    "german": Entry("report", "mixed", ("female", "age"), "hhninc", "educ*age+outwork*married"),
    "brandsma": Entry("report", "grouped", ("sex", "iqv"), "lpo", "iqv*ses+lpr*min"),
    "gss-panel": Entry("report", "panel", ("sex",), "happy", "marital*sex+satfin*finalter"),
}
GSS = "sex race born degree marital happy class satfin finrela finalter cappun god bible reborn"
GSS_WAVES = "marital happy satfin finalter cappun"


def complete_rows(folder: Path, name: str, seed: int) -> pd.DataFrame:
    """Return the whole of a grouped file or a panel, or a sample of up to 3,000 complete rows."""
    if name in ("hsb", "psid"):
        return complete_file(folder, name)
    if name == "brandsma":
        frame = read(folder / "brandsma.csv").drop(columns="pup").dropna()
        frame[["sex", "rpg", "den"]] = "code " + frame[["sex", "rpg", "den"]].astype(str)
        return frame.rename(columns={"sch": "group"}).reset_index(drop=True)
    if name == "gss-panel":
        frame = read(folder / "gss_panels_2006_2014_long.csv.gz")
        frame = frame[["id", "wave", "sex", "race", *GSS_WAVES.split()]].dropna()
        frame = frame[frame.groupby("id")["wave"].transform("size") == 3]
        frame = frame.assign(**frame.groupby("id")[["sex", "race"]].transform("first"))
        return frame.sort_values(["id", "wave"]).reset_index(drop=True)
    frame = _flat(folder, name).dropna()
    rows = min(len(frame), 2000 if FILES[name].kind == "battery" else 3000)
    return frame.sample(rows, random_state=seed).reset_index(drop=True)


def _flat(folder: Path, name: str) -> pd.DataFrame:
    if name in ("sipp", "nhanes"):
        frame = read(folder / ("sipp08.csv.gz" if name == "sipp" else NHANES))
        return frame.select_dtypes(exclude="number").drop(columns="SmokeNow", errors="ignore")
    if name == "bfi":
        return read(folder / "bfi.csv.gz").filter(regex=r"^([AEN]\d|gender|age)$")
    if name == "cps":
        return read(folder / "cps1988.csv")
    if name == "gss":
        return read(folder / "gss2018.csv.gz")[GSS.split()]
    if name == "ny":
        return "code " + read(folder / "ny_missing.csv").dropna().astype(str)
    if name == "timss":
        frame = read(folder / "timss2019_turkey_grade8.csv.gz")
        return frame.filter(regex=r"^BSB(G0[14]|M16[A-F]|M19[A-F]|S22[A-F])$")
    frame = read(folder / "german_health_long.csv").query("year == 1984")
    return frame.drop(columns=["id", "year", "edlevel"])


def deleted(complete: pd.DataFrame, name: str, mechanism: str, seed: int) -> pd.DataFrame:
    """Delete 30% of the cells: of all columns, or of the others by a row's rank on the given."""
    return with_gaps(complete, seed, FILES[name].given if mechanism == "MAR" else ())
