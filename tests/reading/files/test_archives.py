"""An archive of several streams is read to its end, or refused."""

import bz2
import gzip
import lzma
import random

import pytest

PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


@pytest.mark.parametrize("suffix", PACKERS)
def test_every_stream_counts_and_one_that_starts_badly_is_refused(rps, write, suffix):
    first, second = PACKERS[suffix](b"a\n"), PACKERS[suffix](b"b\n")
    assert rps.ok("sample", write(f"in.txt.{suffix}", first + second)).summary["rows"] == 2
    assert "damaged or incomplete" in rps.refused("sample", write(f"in.txt.{suffix}", first + b"?" + second[1:]))


def test_padding_between_xz_streams_ends_nothing(rps, write):
    padded = lzma.compress(b"a\n") + bytes(8)
    assert rps.ok("sample", write("in.txt.xz", padded * 3)).summary["rows"] == 3


def test_spark_does_not_pass_over_a_damaged_bz2_block(rps, spark, write, split_every_file):
    rng = random.Random(1)
    whole = bz2.compress("".join(f"{rng.random()}\n" for _ in range(60_000)).encode(), 1)
    split_every_file()
    path = write("in.txt.bz2", whole + whole[:4] + b"?" + whole[5:])
    assert "damaged or incomplete bz2" in rps.refused("sample", path, "--engine", "spark")
