"""The mixer against NumPy's product."""

import numpy as np
import pytest


@pytest.mark.parametrize("seed", range(10))
def test_it_mixes_just_the_planes_asked_for(seed):
    from fhdpetsc.grid.mixing import Mixer

    rng = np.random.default_rng(seed)
    count, planes = rng.integers(1, 9), slice(rng.integers(2), rng.integers(2, 5))
    matrix, (fields, less, out) = rng.normal(size=(count, count)), rng.normal(size=(3, count, 4, 5, 7 + seed))
    mixer, mixed = Mixer(matrix), np.tensordot(matrix, fields, 1)

    expected = out.copy()
    expected[:, planes] = mixed[:, : planes.stop - planes.start] + (0.5 * out - less)[:, planes]
    mixer.write(out, fields, planes, 0.5, less)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-13)

    expected = fields.copy()
    expected[:, planes] = mixed[:, planes]
    mixer.apply(fields, planes)
    np.testing.assert_allclose(fields, expected, rtol=0, atol=1e-13)
