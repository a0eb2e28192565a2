"""What travels between executors and the driver comes back as it was, and is small on the way."""

import numpy as np
import pytest

from rps_spark.spark.payloads import pack, unpack


@pytest.mark.parametrize("kind", [np.int32, np.int64])
@pytest.mark.parametrize(("low", "high"), [(0, 256), (0, 257), (-1, 9), (0, 2**31 - 1)])
def test_integers_keep_their_values_and_their_type(kind, low, high):
    values = np.linspace(low, high - 1, 5000).astype(kind).reshape(-1, 2)
    (back,) = unpack(pack([values]))
    assert back.dtype == kind
    assert back.flags.writeable
    assert np.array_equal(back, values)


def test_small_codes_take_a_byte_each():
    codes = np.random.default_rng(1).integers(200, size=100_000, dtype=np.int32)
    assert len(pack(codes)) < 1.05 * len(codes)
