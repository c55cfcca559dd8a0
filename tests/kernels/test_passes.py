import jax
import numpy as np
import pytest

from mixmi.kernels import passes


@pytest.mark.parametrize("rows", [1, 128, 129, 1000])
def test_blocks_give_the_sums_and_results_of_all_rows(monkeypatch, rows):
    monkeypatch.setattr(passes, "BLOCK_CELLS", 1)
    values = np.random.default_rng(rows).normal(size=(rows, 3)).astype(np.float32)

    @jax.jit
    def both(values):
        blocks = passes.Blocks.of(values, 3).prepared(lambda b: (b[1], 2 * b[2]))
        sums, by_row = blocks.reduce(lambda b: (b[0] @ b[1], b[1] + 1))
        return sums, blocks.real(by_row)

    sums, by_row = both(values)
    np.testing.assert_allclose(sums, 2 * values.sum(0), atol=1e-3)
    np.testing.assert_allclose(by_row, 2 * values + 1, atol=1e-6)
