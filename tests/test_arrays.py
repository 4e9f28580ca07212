import numpy as np
import pytest

from mdp_exp.arrays import convolve


@pytest.mark.parametrize("seed", range(4))
def test_any_window_of_a_long_convolution_is_the_direct_sum(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        signal, kernel = rng.random((2, rng.choice([321, 512, 700, 3000]))), rng.random(rng.choice([321, 513, 2000]))
        length, width = signal.shape[1], len(kernel)
        edges = [0, 1, 512, width - 1, length, length + width - 1, length + width + 5, rng.integers(length + width)]
        start, stop = sorted(rng.choice(edges, 2).tolist())
        direct = np.array([np.append(np.convolve(row, kernel), np.zeros(6)) for row in signal])
        np.testing.assert_allclose(convolve(signal, kernel, start, stop), direct[:, start:stop], rtol=0, atol=1e-10)
