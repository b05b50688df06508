import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.engines.out_of_core.journal import HEAD
from rationalkernels.formats.writing.decimals import LONGEST_NUMBER
from rationalkernels.formats.writing.matrices import LibsvmLabels, MatrixText, npy_header
from rationalkernels.support.errors import InputError


def texts(values):
    return bytes(MatrixText(1).lines(np.array(values, float)[:, None], 0)).decode().split()


def digits(text):
    return text.partition("e")[0].replace(".", "").strip("-0")


def test_numbers_look_as_people_write_them():
    written = "0 10 -3 0.52 inf 2.25 0.30000000000000004 0.0001 1.5e-7 123456.789 1e+16 1.25e+100 -inf nan"
    assert texts(list(map(float, written.split()))) == written.split()
    assert texts([3, -0.0, 120]) == ["3", "0", "120"]
    assert texts([-0.0, 0.5]) == ["0", "0.5"]


@given(st.lists(st.floats(allow_nan=False)))
def test_any_number_reads_back(values):
    assert list(map(float, texts(values))) == values


def test_random_bits_and_edges_read_back_with_the_digits_of_repr():
    random = np.random.default_rng(0)
    edges = np.concatenate(
        [2.0 ** np.arange(-1074, 1024), [float(f"1e{power}") for power in range(-323, 309)]]
    )
    usual = np.exp(random.uniform(-40, 30, 10_000))
    bits = random.integers(0, 0x7FF << 52, 10_000).view(float)
    values = np.concatenate([edges, np.nextafter(edges, 0), -np.nextafter(edges, np.inf), bits, usual])
    written = texts(values)
    assert np.array_equal(np.array(written, float), values)
    assert max(map(len, written)) < LONGEST_NUMBER
    pairs = zip(written[-len(usual) :], usual.tolist(), strict=True)
    assert all(len(digits(text)) == len(digits(repr(value))) for text, value in pairs)


def test_tsv_is_what_loadtxt_reads():
    matrix = np.random.default_rng(0).normal(size=(4, 7))
    text = MatrixText(7)
    assert np.array_equal(np.loadtxt(io.BytesIO(lines := text.lines(matrix, 0)), delimiter="\t"), matrix)
    assert text.size(4, np.zeros(1)) < text.size(4, matrix.ravel()) == len(lines) < text.size(4, None)


def test_libsvm_rows_have_a_serial_number_zeros_and_nothing_subnormal():
    text = MatrixText(3, ["1", "-1", "7"]).lines(np.array([[0.5, 0, 2], [1e-320, 1e-300, 1]]), top=1)
    assert bytes(text) == b"-1 0:2 1:0.5 2:0 3:2\n7 0:3 1:0 2:1e-300 3:1\n"


def test_a_name_has_its_number_whatever_other_labels_there_are():
    train, test = LibsvmLabels.of(["pin", "card", "refund", "+1"]), LibsvmLabels.of(["refund", "new", "+1"])
    assert (train.numbers[2], train.numbers[3]) == (test.numbers[0], "+1")
    assert len(set(train.numbers + test.numbers)) == 5
    # SHA-256 of "abc" begins ba7816bf8f01cfea (FIPS 180-2).
    assert LibsvmLabels.of(["abc"]).table == f"{10**9 + 0xBA7816BF8F01CFEA % 10**9}\tabc\n"


def test_numbers_stay_and_need_no_table():
    assert LibsvmLabels.of([1, -1, 0.5]) == (["1", "-1", "0.5"], "")


def test_labels_that_libsvm_would_merge_are_refused():
    with pytest.raises(InputError, match="'01' and '1'"):
        LibsvmLabels.of(["1", "01"])


@pytest.mark.parametrize("shape", [(0, 0), (3, 5), (10**12, 10**12)])
def test_the_header_fills_the_place_of_the_journal(shape):
    assert len(npy_header(shape)) == HEAD
