import functools

import jax
import numpy as np
import pytest

from mixmi.encoded import Encoded
from mixmi.inference.compiling.sharding import over
from mixmi.inference.state import make_inputs
from mixmi.kernels.levels import one_hot
from mixmi.models import blc, dpmpm
from tests.inference.calibration import calibration_ranks, on_files, stick_breaking, uniformity

LEVELS, ROWS, K = (2, 3, 4), 25, 4


def stick_weights(rng):
    concentration = rng.gamma(0.25, 4.0)
    return {"concentration": concentration, "weights": stick_breaking(rng, concentration, K)}


def dirichlet_weights(rng):
    return {"weights": rng.dirichlet(np.full(K, 2.0))}


def simulate(draw_weights, rng):
    values = draw_weights(rng)
    tables = [rng.dirichlet(np.full(d, 0.5), K) for d in LEVELS]
    z = rng.choice(K, ROWS, p=values["weights"])
    complete = np.stack([rng.multinomial(1, table[z]).argmax(1) for table in tables], 1)
    hidden = rng.random(complete.shape) < np.where(complete[:, :1] == 0, 0.45, 0.15)
    hidden[:, 0] = False
    codes = np.where(hidden, -1, complete).astype(np.int8)
    data = Encoded(
        codes, 1 / np.repeat(LEVELS, LEVELS), LEVELS, np.empty((2, ROWS, 0)), np.empty((ROWS, 0))
    )
    values |= {"item_probs": np.hstack(tables), "z": z}
    return make_inputs(data), values, (complete, None)


def quantities(values, completed, inputs):
    weights, table = values["weights"], values["item_probs"].astype(float)
    answers = one_hot(np.asarray(inputs.data.codes), LEVELS)
    return np.array(
        [
            np.log(np.exp(answers @ np.log(table + 1e-300).T) @ weights).sum(),
            weights @ table[:, 2],
            weights @ (table[:, 0] * table[:, 5]),
            len(set(values["z"].tolist())),
            np.sum(completed[0][:, 1] == completed[0][:, 2]),
            values.get("concentration", weights.max()),
        ]
    )


@pytest.mark.parametrize(
    ("model", "draw_weights"),
    [(dpmpm, stick_weights), (functools.partial(blc, weight_prior=2.0), dirichlet_weights)],
    ids=["dpmpm", "blc"],
)
@on_files(400)
def test_ranks_are_uniform(model, draw_weights, files):
    model = functools.partial(model, num_classes=K, item_prior=0.5)
    ranks = calibration_ranks(
        model, functools.partial(simulate, draw_weights), quantities, files, 100
    )
    assert uniformity(ranks) > 0.001


@pytest.mark.extended
@on_files(400)
def test_ranks_are_uniform_with_the_rows_on_two_devices(files):
    model = functools.partial(dpmpm, num_classes=K, item_prior=0.5)
    simulator = functools.partial(simulate, stick_weights)
    with over(jax.devices()):
        assert simulator(np.random.default_rng(0))[0].bundled.blocks.shape[::2] == (2, 16)
        ranks = calibration_ranks(model, simulator, quantities, files, 100)
    assert uniformity(ranks) > 0.001


@pytest.mark.slow
def test_calibration_notices_a_wrong_prior():
    model = functools.partial(blc, num_classes=K, weight_prior=2.0, item_prior=1.0)
    simulator = functools.partial(simulate, dirichlet_weights)
    assert uniformity(calibration_ranks(model, simulator, quantities, 400, 20)) < 0.001
