"""Draw the README's plot: each method's worst shift in the reported studies of independent rows.

python benchmarks/yardstick_plot.py benchmarks/yardstick.jsonl docs/yardstick.png
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ledger import Ledger
from yardstick_report import by_term, worst

STUDIES = {
    "skewed-mean": "Skewed mean",
    "linear": "Linear",
    "square": "Quadratic",
    "product": "Interaction",
    "subgroup": "Subgroup\neffect",
    "hazard": "Cox\nmodel",
    "german-work": "German\npanel (real)",
    "sipp-pay": "SIPP\n(real)",
    "rotterdam": "Rotterdam\n(real)",
}
METHODS = {
    "told": ("mixmi, given the formula", "#0072B2"),
    "untold": ("mixmi, no formula", "#56B4E9"),
    "smcfcs": ("smcfcs, given the formula", "#999999"),
    "mice": ("mice", "#D55E00"),
    "cart": ("mice, CART", "#E69F00"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("image", type=Path)
    args = parser.parse_args()
    rows = by_term([line for line in Ledger(args.ledger).rows() if line["study"] in STUDIES])

    figure, ax = plt.subplots(figsize=(9, 2.7), layout="constrained")
    width = 0.8 / len(METHODS)
    for at, (method, (label, colour)) in enumerate(METHODS.items()):
        studies = rows[rows.method == method].groupby("study")
        shifts, errors = np.array([worst(study) for _, study in studies]).T
        places = np.array([list(STUDIES).index(name) for name, _ in studies]) + (at + 0.5) * width
        bars = {"color": colour, "label": label, "error_kw": {"linewidth": 0.7}}
        ax.bar(places - 0.4, np.abs(shifts), width, yerr=errors, **bars)
    ax.set_xticks(range(len(STUDIES)), STUDIES.values(), fontsize=9)
    ax.set(ylabel="Bias of the worst coefficient,\nin standard errors", ylim=(0, None))
    ax.margins(x=0.01)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(METHODS), frameon=False, fontsize=9)
    figure.savefig(args.image, dpi=110)


if __name__ == "__main__":
    main()
