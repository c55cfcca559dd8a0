"""Three chained regressions on a simulated mixture, in NumPy and SciPy alone.

The columns are the mixture's items, a grade and an event; then its numbers, a pay and a time.
The grade depends on the first two items and the first number, the pay also on the grade, and the
time and its event on the pay.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from mixmi.encoded.equations import Equation, Incomplete, Regressions
from mixmi.inference.state import make_inputs

# The mixtures' simulators round their scores to multiples of a quarter or a half.
BINS, EDGES = 16, np.r_[-np.inf, np.arange(-7, 8) / 2, np.inf]
LINE = np.linspace(-2, 2, BINS)
CONTRASTS = np.array([[-1.0, 0.5], [0.0, -1.0], [1.0, 0.5]])
FEATURES = 0.3 * np.c_[np.ones(BINS), LINE]
SCALE = 0.7
# The default's long tails give outcomes that are all but certain, which a short chain cannot leave.
TAME = [
    ("dist.Gamma(firmness, firmness * scales**2)", "dist.Gamma(6.0 + 0 * scales, 1.0)"),
    ("dist.Gamma(1.0, 1.0)", "dist.Gamma(6.0, 6.0)"),
    ("dist.Normal(0.0, 1.0)", f"dist.Normal(0.0, {SCALE})"),
]


def equation(name, family, outcomes, terms):
    """Each term is a list of (column, function of its cell). The last has no second predictor."""
    functions = [(0, np.ones_like), *(factor for term in terms for factor in term)]
    places = np.split(np.arange(1, len(functions)), np.cumsum([len(t) for t in terms])[:-1])
    groups = np.array([[1 + at % 2, 3] for at in range(len(terms))])
    groups[-1, 1] = 0
    categorical = family == "categorical"
    return Equation(
        name,
        family,
        outcomes,
        tables=np.array([function(np.arange(BINS)) for _, function in functions], np.float32),
        sources=np.array([column for column, _ in functions]),
        factors=np.array([np.r_[at, 0][:2] for at in places]).T,
        groups=groups,
        roles=np.array([0, 0, 0, 4]),
        offsets=np.zeros(3) if categorical else np.full(BINS, -1.0 - 1.5 * (family == "survival")),
        features=CONTRASTS if categorical else FEATURES,
        size=np.int32(3 if categorical else BINS),
        middle=np.int32(BINS // 2),
    )


def probabilities(equation, coefs, baseline, terms, cells, shifts=0):
    """Return each row's probability of every outcome: for survival, by bin and then by way."""
    matrix = np.array([np.prod([f(cells[at]) for at, f in term], 0) for term in terms])
    first, second = (coefs * (equation.groups > 0)).T @ matrix + shifts
    if equation.family == "categorical":
        return special.softmax(
            2 * baseline[2:]
            + CONTRASTS[:, :1] ** [1, 2] @ (baseline[:2] * [3, 1])
            + np.c_[first, second] @ CONTRASTS.T,
            1,
        )
    if equation.family == "survival":
        steps = np.exp(-2.5 + FEATURES @ baseline.reshape(2, 2).T + np.c_[first, second][:, None])
        surviving = np.exp(-np.cumsum(steps.sum(2), 1))
        ending = -np.diff(np.c_[np.ones(len(first)), surviving[:, :-1], np.zeros(len(first))])
        return (ending[..., None] * steps / steps.sum(2, keepdims=True)).reshape(len(first), -1)
    cuts = np.r_[0, np.cumsum(np.exp(-1 + FEATURES[1:-1] @ baseline[3:]))]
    errors = (cuts - cuts[BINS // 2 - 1] - (first + 5 * baseline[0])[:, None]) / np.exp(
        2.5 * np.tanh(second / 2.5)
    )[:, None]
    logs = 0.2 * np.where(errors < 0, *baseline[1:3])
    tails = 2 * np.exp(np.where(logs < 0, logs, 0.35 * np.tanh(logs / 0.35)))
    below = special.expit(1.5976 / 0.3066 * np.sinh(tails * np.arcsinh(0.3066 * errors)) / tails)
    return np.diff(np.c_[np.zeros(len(first)), below, np.ones(len(first))])


def chained(num_items, num_amounts):
    """Return each equation with its terms."""
    grade, event, first_number = num_items, num_items + 1, num_items + 2
    pay, time = first_number + num_amounts, first_number + num_amounts + 1
    a, b = (0, lambda x: 2.0 * (x == 1) - 1), (1, lambda x: x - 1.0)
    x = (first_number, LINE.take) if num_amounts else (1, lambda x: 1.5 * (x == 2))
    terms = [
        [[a], [x], [a, b]],
        [[x], [(grade, lambda x: x - 1.0)], [b], [a, x]],
        [[(pay, LINE.take)], [x], [a]],
    ]
    heads = [("grade", "categorical", (grade,)), ("pay", "continuous", (pay,))]
    heads.append(("time", "survival", (time, event)))
    return [(equation(*head, own), own) for head, own in zip(heads, terms, strict=True)]


def cells_of(codes, scores):
    return np.c_[codes, np.searchsorted(EDGES, scores, "right") - 1].T


def simulate(mixture, rng):
    """Add the outcomes to a file that ``mixture(rng)`` simulates, and delete 30% of them."""
    inputs, values, (codes, scores) = mixture(rng)
    data, none = inputs.data, np.zeros((len(codes), 2))
    scores = np.c_[np.empty((len(codes), 0)) if scores is None else scores, none]
    cells = cells_of(np.c_[codes, none].astype(int), scores)
    equations = chained(data.num_items, data.num_amounts)
    for one, terms in equations:
        by_role, by_group = rng.gamma(6.0, 1.0, 5), rng.gamma(6.0, 1 / 6, 4)
        coefs = rng.normal(0, np.r_[1, (by_role[one.roles] * by_group)[1:]][one.groups] ** -0.5)
        baseline = rng.normal(size=one.baseline_size) * SCALE
        drawn = rng.multinomial(1, probabilities(one, coefs, baseline, terms, cells)).argmax(1)
        cells[list(one.outcomes)] = np.divmod(drawn, 2) if one.family == "survival" else drawn
        drawn = {"by_role": by_role, "by_group": by_group, "coefs": coefs, "baseline": baseline}
        values |= {f"{one.name}/{site}": value for site, value in drawn.items()}

    hidden = rng.random(cells.shape) < 0.3
    hidden[: data.num_items] = data.codes.T < 0
    hidden[data.num_items + 2 : -2] = np.isinf(data.bounds).all(0).T
    given = np.where(hidden, -1, cells).astype(np.int16)
    # As in a real run, only the columns that an equation uses are filled.
    start, used = given.copy(), [at for one, _ in equations for at in (*one.sources, *one.outcomes)]
    start[used] = np.where(
        hidden, np.where(np.arange(len(cells)) < data.num_items + 2, 1, 8)[:, None], given
    )[used]
    last_first = [at for one, _ in equations for at in one.outcomes][::-1]
    summed_out = np.logical_and.accumulate(hidden[last_first])
    start[last_first] = np.where(summed_out, -1, start[last_first])
    regressions = Regressions(
        tuple(one for one, _ in equations),
        given,
        start,
        np.tile(EDGES, (data.num_amounts + 2, 1)),
        np.zeros(scores.shape),
        (*data.levels, 3, 2),
        Incomplete(True, bool(data.num_amounts), True),
    )
    scores[:, -2:] = (EDGES.clip(-4, 4)[cells[-2:]] + 0.25).T
    truth = cells[: data.num_items + 2].T, scores
    return make_inputs(replace(data, regressions=regressions)), values, truth


def quantities(of_the_mixture, values, completed, inputs):
    (codes, scores, *_), data = completed, inputs.data
    cells, found = cells_of(codes, scores), []
    for one, terms in chained(data.num_items, data.num_amounts):
        coefs, baseline = (values[f"{one.name}/{site}"] for site in ("coefs", "baseline"))
        table = probabilities(one, coefs.astype(float), baseline.astype(float), terms, cells)
        at = cells[one.outcomes[0]]
        at = 2 * at + cells[one.outcomes[1]] if one.family == "survival" else at
        found += [np.log(table[np.arange(len(at)), at] + 1e-300).sum(), at.sum(), at @ cells[0]]
        found += [*coefs[0], coefs[-1, 0], baseline[1]]
        found += [values[f"{one.name}/by_role"][0], values[f"{one.name}/by_group"][3]]
    mixture = codes[:, :-2], scores[:, :-2]
    return np.r_[of_the_mixture(values, mixture, inputs), found]
