"""Typed arrays and PSF files: the right numbers, or a message that names the cause."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image
from scipy import sparse
from scipy.io import savemat

from istadeblur.errors import InputError, UsageError
from istadeblur.files.tables import arrays as tables
from istadeblur.files.tables import psf_file
from istadeblur.files.tables.arrays import read_array, write_array
from istadeblur.files.tables.cells import TableError
from istadeblur.files.tables.psf_file import check_psf_suffix, read_psfs, write_psfs
from istadeblur.files.tables.text_table import parse_table

TABLE = [[1234.5, -2], [0.25, 4]]
FINITE = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize(
    "text",
    [
        "1234.5,-2\r\n0.25,4",
        "1234.5, -2,\r.25, +4,\r\r",
        "1234,5;-2\n0,25;4\n",
        "1.234,5;-2\n0,25;4\n",
        "1\u00a0234,5\t\u22122\n0,25\t4\n",
        "1234,5 -2\n0,25 4\n",
        '"1,234.5","-2"\n"0.25","4"\n',
        '"1234,5",-2\n"0,25",4\n',
        "sep=;\nPSF 2 x 2; measured, 2024\n\nx1;x2\n1234.5;-2\n;\n0.25;4\n",
        "Measured PSF,,\n1234.5,-2,\n0.25,4,\n",
        "# note, 3\n  1.2345D3   -2  # first row\n% note\n2.5e-1 4\n",
        "#a,b\n1234.5,-2\n0.25,4\n",
        "name,a,b\nAda,1234.5,-2\nBo,0.25,4\n",
        ",a,b\n0,1234.5,-2\n1,0.25,4\n",
        ",0,1\n0,1234.5,-2\n1,0.25,4\n",
        ",,\n,1234.5,-2\n,0.25,4\n",
        "[[1234.5, -2], [0.25, 4]]",
        "[1234.5 -2; 0.25 4];",
        "[1234.5, -2]\n[0.25, 4]\n",
        "[1234.5, -2,\n 0.25, 4]",
        "kernel = [[1234.5, -2],\n  [0.25, 4]]\n",
        "import numpy\nk2 = np.array([\n (1234.5, -2),  # top\n (1/4, 4),\n], dtype=np.float32)",
        "array([[2469., -4.],\n       [0.5, 8.]]) / 2",
        "np.asarray([[1234.5, 0.25], [-2, 4]]).T",
        "[[np.float64(1234.5), np.int8(-2)], [np.float64(0.25), np.int8(4)]]",
        "k = (1/4) * [4938 -8  % top\n 1 16];",
        "float k[2][2] = {{1234.5, -2}, {0.25, 4}};",
        json.dumps(TABLE, indent=2),
        "Out[3]: array([[1234.5, -2],\n [0.25, 4]])",
        "    [,1] [,2]\na 1234.5 -2\nb 0.25 4\n",
        json.dumps({"sigma": 2, "psf": TABLE}, indent=1),
        "k =\n\n   1.0e+03 *\n\n  1.2345  -0.002\n  0.00025  0.004\n",
        "> k\n       [,1] [,2]\n[1,] 1234.5   -2\n[2,]   0.25    4\n",
        "      a\n[1,] 1234.5\n[2,] 0.25\n      b\n[1,] -2\n[2,] 4\n",
        '"a b" "c"\n"1" 1234.5 -2\n"2" 0.25 4\n',
        '"7",1234.5,-2\n"3",0.25,4\n',
        "V1\tV2\n1\t1234.5\t-2\n2\t0.25\t4\n",
        "       a  b\n4 1234.5 -2\n9   0.25  4\n",
        "        0  1\n0  1234.5 -2\n1    0.25  4\n",
        "Unnamed: 0,a,b\n0,1234.5,-2\n1,0.25,4\n",
        "(2 x 2 pixels)\n1234.5 -2\n0.25 4\n",
        "size = (2, 2)\n1234.5 -2\n0.25 4\n",
        '"1234.5","-2"\n"0.25","4"\n',
        "[um];[s]\n1234,5;-2\n0,25;4\n",
        "```\n\uff11234.5,-2\n0.25,4\n```\n",
    ],
)
def test_every_spelling_gives_the_same_table(text):
    assert parse_table(text.encode()).tolist() == TABLE


def test_a_typographic_minus_among_plain_numbers_is_utf_8():
    assert parse_table("\u22128.9\n0.3\n".encode()).tolist() == [[-8.9], [0.3]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_table(encoding):
    assert parse_table("Größe\tµm\n1234.5\t-2\n0.25\t4".encode(encoding)).tolist() == TABLE


@pytest.mark.parametrize(
    ("header", "encoding"), [("a;b", "cp1252"), ("Длина;Ширина", "cp1251"), ("Größe;µm", "cp1252")]
)
def test_a_windows_spreadsheets_thousands_mark_and_dash_are_understood(header, encoding):
    text = f"{header}\r\n1\u00a0234,5;\u20132\r\n0,25;4\r\n"
    assert parse_table(text.encode(encoding)).tolist() == TABLE


@pytest.mark.parametrize("shape", [(1, 30), (3, 30), (4, 1), (2, 3, 4)])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
@pytest.mark.parametrize("show", [str, repr, lambda array: repr(array.tolist())])
def test_what_python_prints_is_read_back(rng, shape, unit, show):
    array = rng.integers(-999, 999, shape) / 8 * unit
    printed = show(array[0] if len(array) == 1 else array)
    np.testing.assert_array_equal(parse_table(printed.encode()), array, strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "1+2j\n-3e0-0.5j",
        " (1.0e+00+2.0e+00j)\n (-3-.5j)",
        "1 + 2i\n-3 - 0.5i",
        "[1] 1+2i\n[2] -3-0.5i",
    ],
)
def test_every_spelling_of_complex_numbers(text):
    assert parse_table(text.encode()).tolist() == [[1 + 2j], [-3 - 0.5j]]


def test_a_first_column_of_data_stays():
    for text in ("My PSF\n1 2 1\n2 4 2\n1 2 1", "x,y,z\n1,2,1\n2,4,2\n3,2,1", '"1","2"\n"2","4"'):
        assert parse_table(text.encode())[:2, :2].tolist() == [[1, 2], [2, 4]]


def test_a_column_with_decimal_commas_is_told_from_two_columns():
    assert parse_table(b"y\n1,5\n0,05\n3\n").tolist() == [[1.5], [0.05], [3]]
    assert parse_table(b"1,5\n0,25\n").tolist() == [[1, 5], [0, 25]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,0\n1,4o,1\n0,1,0", "'4o' on line 2, column 2"),
        ("o,1,0\n1,4,1", "'o' on line 1, column 1"),
        ("4o\n1\n2", "'4o' on line 1"),
        ("y\nabout 3\n1\n2", "'about 3' on line 2"),
        ("NaN,NaN\n1,2", "'NaN' on line 1"),
        ("#N/A,1\n1,2", "'#N/A' on line 1"),
        ("#DIV/0!,#DIV/0!\n1,2", "'#DIV/0!' on line 1"),
        ("1,2\n3,1e999", "'1e999' on line 2"),
        ("1,2\n3,1_0", "'1_0' on line 2"),
        ("1,,2\n3,4,5", "an empty cell on line 1, column 2"),
        ("1,2,3\n4,5", "2 values on line 2 but 3 on line 1"),
        ("1,234\t5\n6\t7", "decimals or thousands"),
        ("0,1,2\n0.5,0.1,0.2", "column numbers"),
        ("m,1\nf,2\nm,3", "'m' on line 1"),
        ("k = [[1, 2],\n\n [3, 4o]]", "'4o' on line 3"),
        ("k = [[1, 2], [3, 4o]]", "'4o' on line 1"),
        ("k = [[1, 2],\n [3, 4]", "is closed"),
        ("[[1, 2], [3]]", "different lengths"),
        ("[1 2 1\n 2 4 2\n 1 2]", "different lengths"),
        ("[[1 2 ... 8 9]\n [1 2 ... 8 9]]", "in full"),
        ("np.array([1, 2, 3, 4]).reshape(2, 2)", "not worked out"),
        ("matrix(c(1, 2, 3, 4), nrow=2)", "on line 1"),
        ("k <- rbind(c(1, 2, 1),\n c(2, 4, 2),\n c(1, 2, 1))", "on line"),
        ("tensor([[1, 2, 1],\n [2, 4, 2]])", "not worked out"),
        ('{"A": [1, 2], "y": [3, 4]}', "exactly one array"),
        (", , 1\n[1,] 1 2\n, , 2\n[1,] 3 4", "more than one matrix"),
        ("k = 1 2 1\n2 4 2\n1 2 1", "a title or a row"),
        ("My PSF\n1 4 7\n2 5 8\n3 6 9", "row numbers or values"),
        ("1\n(5)\n3", r"'\(5\)' on line 2"),
        ("5 %\t6 %\n7 %\t8 %", "'5 %' on line 1"),
        ("a,b\n", "no numbers"),
        ("PK\3\4\0\0", "not a table"),
    ],
)
def test_a_bad_or_ambiguous_table_names_the_cause(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv .*{cause}"):
        read_array(tmp_path / "a.csv")


@settings(max_examples=200)
@given(
    arrays.arrays(float, st.tuples(st.integers(1, 4), st.integers(2, 4)), elements=FINITE),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("  ", "."), (", ", ".")]),
    st.sampled_from(["", "My PSF\n", "# 3, 4\n\n"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_in_any_dialect_is_read_exactly(table, marks, title, newline, encoding):
    separator, point = marks
    rows = (separator.join(repr(n).replace(".", point) for n in row) for row in table.tolist())
    assert np.array_equal(parse_table((title + newline.join(rows)).encode(encoding)), table)


@settings(max_examples=300)
@given(st.binary(max_size=20) | st.text('0123.,;-e \t\n"[]#a_', max_size=25).map(str.encode))
def test_any_bytes_give_finite_numbers_or_a_clean_error(content):
    with suppress(TableError):
        table = parse_table(content)
        assert (table.ndim > 1, table.size > 0, np.isfinite(table).all()) == (True, True, True)


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".npy"])
@pytest.mark.parametrize("units", [1e-9, [1e-9j, 0, -1, 1 - 2j, -0.0]])
def test_arrays_are_written_with_every_digit(tmp_path, rng, suffix, units):
    for array in (rng.normal(size=5) * units, rng.normal(size=(2, 5)) * units):
        write_array(tmp_path / f"a{suffix}", array)
        assert np.array_equal(read_array(tmp_path / f"a{suffix}").squeeze(), array)


def test_mat_files_give_their_one_array(tmp_path):
    savemat(path := tmp_path / "a.mat", {"A": sparse.csc_array(TABLE), "sigma": 1, "note": "text"})
    assert read_array(path).tolist() == TABLE
    savemat(path, {"z": [1j, 2]})
    assert read_array(path).tolist() == [[1j, 2]]
    savemat(path, {"A": TABLE, "b": [1, 2]})
    with pytest.raises(InputError, match=r"several arrays \(A, b\)"):
        read_array(path)


@pytest.mark.parametrize(
    ("array", "cause"),
    [([{}], "pickled"), (["a"], "plain array"), ([], "no numbers"), ([1, np.nan], r"index \[1\]")],
)
def test_a_bad_npy_names_the_cause(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read_array(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".npy", ".tif", ".fits", ".png"])
def test_a_saved_psf_comes_back(tmp_path, rng, suffix):
    write_psfs(tmp_path / f"a{suffix}", [weights := rng.random((4, 3))])
    expected = np.rint(weights * (65535 / weights.max())) if suffix == ".png" else weights
    assert np.array_equal(read_psfs(tmp_path / f"a{suffix}")[0][0], expected)


def test_a_3d_psf_is_never_taken_for_colour(tmp_path, rng):
    weights = rng.random((3, 3, 3))
    for name in ("a.npy", "a.tif", "a.fits"):
        write_psfs(tmp_path / name, [weights])
        assert np.array_equal(read_psfs(tmp_path / name)[0][0], weights)
    for name in ("a.csv", "a.png"):
        with pytest.raises(InputError, match="cannot hold 3"):
            write_psfs(tmp_path / name, [weights])
    with pytest.raises(UsageError, match=r"a\.jpg"):
        check_psf_suffix(tmp_path / "a.jpg")


def test_a_painted_psf_averages_its_colours_and_counts_only_where_visible(tmp_path):
    Image.fromarray(np.uint8([[[30, 60, 90, 255], [255, 255, 255, 0]]])).save(tmp_path / "a.png")
    assert read_psfs(tmp_path / "a.png")[0][0].tolist() == [[60, 0]]


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.tif"])
def test_limits_are_enforced(tmp_path, monkeypatch, name):
    write_psfs(tmp_path / name, [np.ones((3, 3))])
    monkeypatch.setattr(psf_file, "MAX_PSF_PIXELS", 8)
    monkeypatch.setattr(tables, "MAX_TEXT_BYTES", 8)
    with pytest.raises(InputError, match=r"limit|at most 8"):
        read_psfs(tmp_path / name)
