"""The yardstick's scores as Markdown, each with its Monte Carlo error."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from yardstick_designed import DESIGNED, STUDIES
from yardstick_studies import HALVES

METHODS = {
    "told": "mixmi, told",
    "untold": "mixmi, untold",
    "mice": "mice",
    "cart": "mice, CART",
    "smcfcs": "smcfcs, told",
    "jomo": "jomo, told",
}
NUMBERS = ["estimate", "std_error", "half_width", "complete"]
Score = Callable[[pd.DataFrame], str]


def by_term(lines: list[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each study, sample, method and term, with its shift and coverage."""
    rows = pd.DataFrame([line for line in lines if "failed" not in line])
    designed = rows.study.isin(DESIGNED).all()
    numbers = NUMBERS + ["complete_half_width"] * int(designed)
    rows = rows.explode(["terms", *numbers], ignore_index=True).rename(columns={"terms": "term"})
    rows = rows.astype(dict.fromkeys(numbers, float))
    pairs = zip(rows.study, rows.term, strict=True)
    truth = np.array([STUDIES[s].truth[t] if STUDIES[s].truth else np.nan for s, t in pairs])
    covered = ((rows.estimate - truth).abs() <= rows.half_width).astype(float)
    rows["shift"] = (rows.estimate - rows.complete) / rows.std_error
    rows["covered"] = covered.mask(np.isnan(truth))
    if designed:
        rows["complete_covered"] = (rows.complete - truth).abs() <= rows.complete_half_width
    true_model = rows.study.map(lambda name: STUDIES[name].smcfcs_true)
    key = ["study", "sample", "term"]
    peer = rows[(true_model & (rows.method == "smcfcs")) | (rows.method == "jomo")]
    return rows.join(peer.set_index(key).half_width.rename("peer_half_width"), on=key)


def worst(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the mean shift of one study's worst term, and its error."""
    shifts = rows.groupby("term")["shift"].agg(["mean", "sem"])
    return tuple(shifts.loc[shifts["mean"].abs().idxmax()])


def error_of_mean(rows: pd.DataFrame, values: pd.Series) -> float:
    """Return the error of a mean over rows. The terms of one sample are not independent."""
    totals = values.groupby([rows.study, rows["sample"]]).sum().groupby("study")
    return np.sqrt((totals.var() * totals.size()).sum(skipna=False)) / len(rows)


def shown(value: float, error: float, digits: int = 2) -> str:
    """Write a score with its error, which one sample does not give."""
    return f"{value:.{digits}f}" + ("" if np.isnan(error) else f" ± {error:.{digits}f}")


def worst_shift(rows: pd.DataFrame) -> str:
    """The worst term's mean shift, and the number of samples."""
    return f"{shown(*worst(rows))} ({rows['sample'].nunique()})"


def mean_worst_shift(rows: pd.DataFrame) -> str:
    """The mean over studies of the worst shift's size, and the number of studies."""
    shifts, errors = np.array([worst(own) for _, own in rows.groupby("study")]).T
    return f"{shown(np.abs(shifts).mean(), np.linalg.norm(errors) / len(errors))} ({len(errors)})"


def coverage(rows: pd.DataFrame) -> str:
    """The share of intervals that hold the truth, where that is known."""
    rows = rows.dropna(subset="covered")
    return shown(rows.covered.mean(), error_of_mean(rows, rows.covered), 3) if len(rows) else ""


def fixed_coverage(rows: pd.DataFrame) -> str:
    """The coverage of the terms other than standard deviations."""
    return coverage(rows[~rows.term.str.startswith("sd(")])


def sd_coverage(rows: pd.DataFrame) -> str:
    """The coverage of the standard deviations, beside that in the same samples when complete."""
    rows = rows[rows.term.str.startswith("sd(")].dropna(subset="covered")
    return f"{coverage(rows)} ({rows.complete_covered.mean():.3f})" if len(rows) else ""


def width(rows: pd.DataFrame) -> str:
    """The mean over terms of the mean width over the told peer's, on the samples that both have."""
    rows = rows.dropna(subset="peer_half_width")
    if rows.empty:
        return ""
    terms = rows.groupby(["study", "term"])
    own, peer = (terms[name].transform("mean") for name in ("half_width", "peer_half_width"))
    weight = len(rows) / terms.ngroups / terms.half_width.transform("size")
    linearised = (rows.half_width - own / peer * rows.peer_half_width) / peer
    return shown((weight * own / peer).mean(), error_of_mean(rows, weight * linearised))


def seconds(rows: pd.DataFrame) -> str:
    """The median time of a run."""
    return f"{rows.drop_duplicates(['study', 'sample']).seconds.median():.1f}"


def markdown(title: str, header: list[str], body: list[list[str]]) -> str:
    """Write a table under a title, without the rows that have no score."""
    lines = [header, ["---"] * len(header), *(line for line in body if any(line[1:]))]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"### {title}\n\n{table}" if lines[2:] else ""


def half_tables(rows: pd.DataFrame, terms: bool) -> list[str]:
    """Return the tables of one half."""
    methods = [method for method in METHODS if (rows.method == method).any()]
    studies = {name: own for name in STUDIES if len(own := rows[rows.study == name])}

    def line(label: str, score: Score, part: pd.DataFrame) -> list[str]:
        parts = (part[part.method == method] for method in methods)
        return [label, *(score(own) if len(own) else "" for own in parts)]

    def table(title: str, score: Score, label: str, overall: Score) -> str:
        body = [line(name, score, own) for name, own in studies.items()]
        return markdown(title, header, [*body, line(f"**{label}**", overall, rows)])

    header = ["study", *(METHODS[method] for method in methods)]
    shifts = "Worst term's shift, in pooled standard errors (samples)"
    scores = {
        "Coverage of 95% intervals, where the truth is known": coverage,
        "Width over smcfcs's, where its model is true": width,
    }
    if rows.study.isin(DESIGNED).all():
        scores = {
            "Coverage of the fixed effects, where the truth is known": fixed_coverage,
            "Coverage of the standard deviations (the complete data's)": sd_coverage,
            "Width over jomo's": width,
        }
    scores["Median seconds"] = seconds
    tables = [table(shifts, worst_shift, "mean size (studies)", mean_worst_shift)]
    tables += [table(title, score, "all", score) for title, score in scores.items()]
    if terms:
        each = [(f"{n}: `{t}`", own) for n, s in studies.items() for t, own in s.groupby("term")]
        for title, score in {"shift": worst_shift, "coverage": coverage, "width": width}.items():
            body = [line(label, score, own) for label, own in each]
            tables.append(markdown(f"Every term's {title}", header, body))
    return tables


def troubles(lines: list[dict[str, Any]]) -> str:
    """Count the runs that failed, which no score includes, and those that warned."""
    runs = pd.DataFrame(lines).reindex(columns=["study", "method", "failed", "warned"])
    body = []
    for (study, method), own in runs.groupby(["study", "method"]):
        counts = [own.failed.notna().sum(), own.warned.eq(True).sum()]
        cells = [f"{count} of {len(own)}" if count else "" for count in counts]
        body.append([f"{study}: {METHODS[method]}", *cells])
    return markdown("Failures and warnings", ["runs", "failed", "warned of convergence"], body)


def report(lines: list[dict[str, Any]], terms: bool = False) -> str:
    """Return the scores of a ledger's lines, by kind of study and by half."""
    parts = []
    for kind, half in itertools.product(("flat", "designed"), HALVES):
        of_kind = (line for line in lines if (line["study"] in DESIGNED) == (kind == "designed"))
        if own := [line for line in of_kind if STUDIES[line["study"]].half == half]:
            scored = any("failed" not in line for line in own)
            tables = half_tables(by_term(own), terms) if scored else []
            parts += [f"## The {kind} studies to {half} on", *tables, troubles(own)]
    return "\n\n".join(filter(None, parts)) or "There are no results yet."
