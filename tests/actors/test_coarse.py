import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from diht_actors.member.coarse import compress, expand

SIZES = st.floats(1e-100, 1e100) | st.floats(-1e100, -1e-100) | st.just(0.0) | st.floats(1, 2)


@given(arrays(float, st.integers(0, 60), elements=SIZES), st.sampled_from([0, 1e-6, 4e-4, 0.07]))
def test_every_entry_keeps_its_relative_accuracy_whatever_its_size(vector, step):
    back = expand(compress(vector.copy(), step), step, vector.size)
    assert np.allclose(back, vector, rtol=0.52 * step, atol=0)


def test_a_gradient_takes_about_a_byte_an_entry():
    coarse = compress(np.random.default_rng(0).standard_normal(10_000), 0.07)
    assert coarse.codes.nbytes == 10_000
    assert coarse.exceptions is None or coarse.exceptions.values.size < 50
