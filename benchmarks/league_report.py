"""Print the league's tables from its ledger, and plot the reported files.

python benchmarks/league_report.py LEDGER docs/league.png
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from league import CAP_SECONDS, NAMES
from league_files import FILES
from ledger import Ledger

SCORES = ["table_error", "coverage", "association_kept", "slope_error", "slope_coverage"]
LABELS = {
    "gss": "GSS 2018",
    "ny": "New York census",
    "timss": "TIMSS batteries",
    "german": "German panel",
    "brandsma": "Dutch schools",
    "gss-panel": "GSS panels",
}
STYLES = {
    "mixmi": ("#D55E00", "o"),
    "cart": ("#0072B2", "s"),
    "mice": ("#009E73", "^"),
    "npbayes": ("#CC79A7", "D"),
    "jomo": ("#E69F00", "P"),
    "sklearn": ("#777777", "v"),
}


def by_file(runs: pd.DataFrame) -> pd.DataFrame:
    """Average the runs. A slope's error is in the complete file's standard errors."""
    done = runs.dropna(subset="table_error")
    done = done.assign(slope_error=done.slope_errors.map(lambda x: np.mean(np.square(x))))
    groups = done.groupby(["name", "method"])
    table = groups[SCORES].mean().assign(runs=groups.size())
    # The mean over the runs, squared, less what their noise adds.
    errors = groups.slope_errors.apply(lambda own: np.array(list(own)))
    table["slope_bias2"] = errors.map(
        lambda x: np.mean(x.mean(0) ** 2 - x.var(0, ddof=1) / len(x)) if len(x) > 1 else np.nan
    )
    return table.reindex(pd.MultiIndex.from_product([FILES, NAMES])).dropna(how="all")


def plot(table: pd.DataFrame, path: Path) -> None:
    """Draw each method's error and coverage, with a line for each file."""
    figure, (errors, coverages) = plt.subplots(
        1, 2, figsize=(7.5, 3.8), sharey=True, layout="constrained"
    )
    for method, (colour, marker) in reversed(STYLES.items()):
        own = table[table.index.get_level_values(1) == method].droplevel(1)
        places = [list(LABELS).index(name) for name in own.index]
        errors.scatter(own.table_error, places, color=colour, marker=marker, label=NAMES[method])
        coverages.scatter(own.coverage, places, color=colour, marker=marker)
    errors.set(xscale="log", xlabel="Error in two-way tables (lower is better)")
    errors.set_xticks(ticks := [0.5, 1, 2, 5, 10], map(str, ticks))
    errors.set_yticks(range(len(LABELS)), LABELS.values())
    errors.minorticks_off()
    errors.invert_yaxis()
    coverages.set(xlabel="Coverage (0.95 is right)")
    coverages.axvline(0.95, color="#BBBBBB", linewidth=0.8, zorder=0)
    for ax in (errors, coverages):
        ax.grid(axis="y", color="#EEEEEE")
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, reverse=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("plot", type=Path)
    args = parser.parse_args()
    runs = Ledger(args.ledger).table()
    table = by_file(runs)
    print(table.round(3).to_string())
    for run in runs[runs.get("over_cap", runs.seed * 0) > 0].itertuples():
        print(f"{run.name}, {run.method}: over {CAP_SECONDS} s (projected {run.over_cap:.0f})")
    reported = [name for name, entry in FILES.items() if entry.half == "report"]
    print("\nThe files that no default was chosen on:")
    print(table.loc[reported].groupby(level=1).mean().round(3).to_string())
    both = runs[runs.name.isin(reported) & runs.method.isin(["mixmi", "cart"])]
    print(both.groupby(["mechanism", "method"])[SCORES[:3]].mean().round(3).to_string())
    plot(table.loc[reported], args.plot)


if __name__ == "__main__":
    main()
