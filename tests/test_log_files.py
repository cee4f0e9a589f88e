"""Every way of saving a log gives the same numbers, or an error that names cause and place."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from kdd_fast._files.readers import source
from kdd_fast._files.readers.formats import open_table
from kdd_fast._files.table import Block, FileOptions

X = np.round(np.random.default_rng(0).normal(0, 3, 40), 4)
ROWS = [f"{k},{x},note" for k, x in enumerate(X)]


def text(header="t,x,remark", rows=ROWS, end="\n"):
    return end.join([*filter(None, [header]), *rows]) + end


def changed(row, line):
    return text(rows=[*ROWS[:row], line, *ROWS[row + 1 :]])


def inserted(row, line):
    return text(rows=[*ROWS[:row], line, *ROWS[row:]])


@pytest.fixture
def read(tmp_path):
    def read(content, x="x", t=None, **options):
        path = tmp_path / "log.dat"
        if callable(content):
            with path.open("wb") as file:
                content(file)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path, FileOptions(**options)) as table:
            column, time = int(table.find(x, "z")), [int(table.find(name, "time")) for name in (t or "").split()]
            block = Block.joined(list(table.read([column], time)))
        read.lines, read.warnings = block.lines, table.warnings
        read.steps = sum(np.diff(part) for part in block.time)
        return block.values[column]

    return read


CLEAN = text()
SEMICOLONS = CLEAN.replace(",", ";")
SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": CLEAN.replace("note", "Größe").encode("cp1252"),
    **{repr(end): text(end=end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    "no last line end": CLEAN.strip(),
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
    **{repr(mark): CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", "    ", ", ", " , ", ",\t", " \t ")},
    "aligned": "".join("{:>6}{:>12}  {}  \n".format(*line.split(",")) for line in CLEAN.splitlines()),
    "aligned by tabs": text("t\tx\tremark", [row.replace(",", "\t" * (1 + i % 2)) for i, row in enumerate(ROWS)]),
    "aligned with remarks": changed(5, ROWS[5] + " of more words").replace(",", " "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": text(rows=[f'{k},"{x}",a'.replace(".", ",") for k, x in enumerate(X)]),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Run 7, on the bench\n\n" + CLEAN,
    "title from a spreadsheet": "Run 7,,\n,,\n" + CLEAN,
    "metadata": "Rate,100\nOperator,Kim\nGain,2.5\n" + CLEAN,
    "comments": "# run 7\n% by Kim\n" + inserted(9, "# a, b, c"),
    "long preamble": "# remark\n" * 3000 + CLEAN,
    "header behind #": "# made today\n# " + CLEAN,
    "header behind #, other delimiter": text("# t, x, remark", [row.replace(",", " ") for row in ROWS]),
    "units": text("t,x,remark\n[s],[m],"),
    "groups": text("Clock,Sensor,\nt,x,remark"),
    "ruler": text("t x remark\n--- --- ---", [row.replace(",", " ") for row in ROWS]),
    "case and spaces": text(" T , X ,Remark"),
    "blank rows": inserted(7, "\n   ") + "\n\n,,\n,,\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": text(rows=[row + "," for row in ROWS]),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "line break in a cell": changed(3, f'3,{X[3]},"two\nlines"'),
    "inch mark": changed(3, f'3,{X[3]},5" disk'),
    "optional remark": changed(3, f"3,{X[3]}"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "Fortran": text(rows=[f"{k},{x:+.6E},a".replace("E", "D") for k, x in enumerate(X)]),
    "fence": "```csv\n" + CLEAN + "```\n",
    "row names": text('"t" "x"', [f'"{k + 1}" {k} {x}' for k, x in enumerate(X)]),
    "printed by pandas": pd.DataFrame({"t": range(40), "x": X}).to_string(),
    "remarks left out": text(rows=[row.removesuffix(",note") for row in ROWS]),
    "comment after a row": text("t x", [f"{k} {x}" + " # checked" * (k == 9) for k, x in enumerate(X)]),
    "padded with zeros": CLEAN + "\0" * 50,
}


@pytest.mark.parametrize("name", SAME)
def test_ways_of_saving_text(read, name):
    np.testing.assert_array_equal(read(SAME[name], t="t"), X)
    assert (read.steps == 1).all()
    assert not read.warnings


@pytest.mark.parametrize(
    "name", ["clean", "utf-16", "'\\r\\n'", "'\\r'", "aligned", "line break in a cell", "comments"]
)
@pytest.mark.parametrize("size", [128, 171, 256])
def test_blocks_change_neither_values_nor_lines(read, monkeypatch, name, size):
    read(SAME[name])
    lines = read.lines
    monkeypatch.setattr(source, "BLOCK_BYTES", size)
    np.testing.assert_array_equal(read(SAME[name]), X)
    np.testing.assert_array_equal(read.lines, lines)


@pytest.mark.parametrize("word", ["", " ", "NaN", "nan", "NA", "#N/A", ".", "n/a", "null", " NA "])
@pytest.mark.parametrize("row", [0, 17, 38])
@pytest.mark.parametrize("form", ["{k},{x}", "{x},{k}"])
def test_missing_values(read, word, row, form):
    rows = [form.format(k=k, x=word if k == row else x) for k, x in enumerate(X)]
    np.testing.assert_array_equal(
        read(text(form.format(k="t", x="x"), rows)), np.where(np.arange(40) == row, np.nan, X)
    )


def test_a_row_that_is_empty_or_commented_out_still_takes_a_step(read):
    for line in (",,", "#" + ROWS[5]):
        assert np.flatnonzero(np.isnan(read(changed(5, line)))).tolist() == [5]


def test_one_column(read):
    cells = [str(x) for x in X]
    np.testing.assert_array_equal(read(text("Water level", cells), "water level"), X)
    np.testing.assert_array_equal(read(text("x", cells).replace(".", ",")), X)
    np.testing.assert_array_equal(read(text("", cells), "column 1"), X)
    np.testing.assert_array_equal(read(text("x", cells, "\n\n")), X)
    assert np.isnan(read(text("x", [*cells[:5], "", *cells[6:]]))[5])
    assert "line 7" in read.warnings[0]
    read(text("", cells).replace(".", ","), "column 1")
    assert "decimal comma" in read.warnings[0]


def test_a_bad_first_row_is_not_lost_in_the_header(read):
    with pytest.raises(ValueError, match="line 2, column 'x'"):
        read(text("x", ["#DIV/0!", *map(str, X)]))
    np.testing.assert_array_equal(read(text("x", ["oops", *map(str, X)])), X)
    assert "line 2 was read as part of the header" in read.warnings[0]


def test_headers_that_are_absent_or_hold_numbers(read):
    np.testing.assert_array_equal(read(text(""), "column 2"), X)
    np.testing.assert_array_equal(read(text("time,1,remark"), "1"), X)
    np.testing.assert_array_equal(read(text("0,1,2"), "1"), X)
    np.testing.assert_array_equal(read(text("7,8,9"), "8", header=1), X)
    np.testing.assert_array_equal(read(text("Time (s) Height (m) By", ROWS).replace(",", " "), "Height (m)"), X)


@pytest.mark.parametrize(("name", "page"), [("Größe °C", "cp1252"), ("Высота", "cp1251"), ("温度", "cp932")])
def test_names_in_legacy_code_pages(read, name, page):
    np.testing.assert_array_equal(read(text(f"t,{name},r").encode(page), name), X)


@pytest.mark.parametrize(
    ("footer", "cause"), [("Total,12.5,\n", "totals"), ("End of log\n", "not a row"), ("40", "cut short")]
)
def test_a_footer_is_left_out_and_named(read, footer, cause):
    np.testing.assert_array_equal(read(CLEAN + footer), X)
    assert cause in read.warnings[0]
    assert "line 42" in read.warnings[0]


def test_grouped_digits_are_read_only_where_they_are_unambiguous(read):
    assert read(text("t;x", ["1;1.234,5"] * 30))[0] == 1234.5
    assert read(text("t\tx", ["1\t1,234.5"] * 30))[0] == 1234.5
    with pytest.raises(ValueError, match="may group thousands"):
        read(text("t;x", ["1;1.120", "2;963"] * 15))
    assert read(text("t;x", ["1;1.120"] * 30))[0] == 1.12
    assert "may group thousands" in read.warnings[0]
    ambiguous = text("t\tx", ["1\t1,234"] * 30)
    with pytest.raises(ValueError, match=r"line 2.*decimal"):
        read(ambiguous)
    assert (read(ambiguous, decimal=".")[0], read(ambiguous, decimal=",")[0]) == (1234, 1.234)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(20, "20,oops,a"), "line 22, column 'x': 'oops' is not a number"),
        (changed(0, "0,about 3,a"), "line 2, column 'x'"),
        ("# c\n\n" + changed(20, "\n20,#DIV/0!,a"), "line 25, column 'x'"),
        (text("x", ["approx 1.5", *map(str, X)]), "line 2, column 'x'"),
        (text("x", [*map(str, X[:3]), "oops", *map(str, X)]), "line 5, column 'x'"),
        (changed(20, "20"), "line 22 has 1 cell"),
        (changed(20, "20,1,5,a"), "line 22 has 4 cell"),
        (changed(20, "20,a").replace(",", " "), "line 22"),
        (changed(20, '20,1.5,"a'), "line 22: the quotes"),
        (CLEAN + CLEAN, "line 42, column 'x': The header is repeated"),
        (text("t,xx,remark"), "no column 'x'.*Did you mean 'xx'"),
        (text("x,x,remark"), '2 columns named .x.. Choose "column 1" or "column 2"'),
        (text(""), "No header"),
        ("", "is empty"),
        ('{"t": 1, "x": 2}', "is JSON"),
        ("t,x\n", "no rows of numbers"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged or cut short"),
        (bytes(range(256)), "not text"),
        (b"PAR1\x15\x00" * 9, "Parquet"),
        (b"\x93NUMPY\x01", "NumPy"),
        (b"PK\x03\x04" * 9, "NumPy"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
    ],
    ids=lambda value: value[:30] if len(value) < 60 else "",
)
def test_errors_name_cause_and_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("form", ["{}{:09}", "{}.{:09}", " {}{:09} "])
def test_nanosecond_stamps_lose_no_digits(read, form):
    rows = [f"{form.format(*divmod(1403715524_999_999_901 + 7 * k, 10**9))},{x}" for k, x in enumerate(X)]
    read(text("t,x", rows), t="t")
    np.testing.assert_allclose(read.steps, 7e-9 if "." in form else 7, rtol=0.02 if "." in form else 0)


STAMPS = pd.date_range("2023-12-30 01:02:03.25", periods=40, freq="31h")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d %b %Y %H:%M",
        "%B %d, %Y %H:%M",
    ],
)
def test_dates(read, form):
    read(text("t;x", [f"{stamp:{form}};{x}" for stamp, x in zip(STAMPS, X, strict=True)]), t="t")
    assert (read.steps == 31 * 3600).all()


def test_elapsed_times(read):
    read(pd.DataFrame({"t": STAMPS - STAMPS[0], "x": X}).to_csv(), t="t")
    assert (read.steps == 31 * 3600).all()


def test_dates_in_two_cells(read):
    rows = [f"{stamp:%Y-%m-%d %H:%M:%S} {x}" for stamp, x in zip(STAMPS, X, strict=True)]
    for header, time in (("date clock x", "date clock"), ("t x", "t"), ("% t x", "t")):
        np.testing.assert_array_equal(read(text(header, rows), t=time), X)
        assert (read.steps == 31 * 3600).all()


def test_offsets_from_utc_bridge_a_change_of_clocks(read):
    stamps = pd.date_range("2024-03-30 12:00", periods=40, freq="h", tz="Europe/Prague")
    for form in ("%Y-%m-%d %H:%M:%S%z", "%d.%m.%Y %H:%M %z"):
        read(text("t,x", [f"{stamp:{form}},1.5" for stamp in stamps]), t="t")
        assert (read.steps == 3600).all()


def test_the_order_of_day_and_month_is_never_guessed(read):
    content = text("t,x", [f"{day:02}/03/2024,1.5" for day in range(1, 12)])
    with pytest.raises(ValueError, match=r"line 3, column 't'.*day_first"):
        read(content, t="t")
    read(content, t="t", day_first=True)
    assert (read.steps == 86400).all()
    with pytest.raises(ValueError, match=r"line 13.*not a day"):
        read(content + "31/02/2024,1.5\n", t="t")


def test_parquet(read):
    for time, step in ((STAMPS, 31 * 3600), (STAMPS.astype(str), 31 * 3600), (2**62 + np.arange(40), 1)):
        frame = pd.DataFrame({"t": time, "x": pd.array([None, *X[1:]], "Float64"), "remark": "a"})
        np.testing.assert_array_equal(read(frame.to_parquet, t="t"), [np.nan, *X[1:]])
        assert (read.steps == step).all()
    with pytest.raises(ValueError, match="row 1, column 'remark'"):
        read(frame.to_parquet, "remark")


def test_numpy_files(read):
    both = np.column_stack([np.arange(40), X])
    np.testing.assert_array_equal(read(lambda file: np.save(file, both), "column 2"), X)
    np.testing.assert_array_equal(read(lambda file: np.save(file, np.rec.fromarrays(both.T, names="t,x"))), X)
    np.testing.assert_array_equal(read(lambda file: np.savez(file, t=STAMPS.values, z=both), "z[1]", "t"), X)
    assert (read.steps == 31 * 3600).all()
    with pytest.raises(ValueError, match="time must be its first axis"):
        read(lambda file: np.save(file, both.T))
    with pytest.raises(ValueError, match="has 30 steps, but 'x' has 40"):
        read(lambda file: np.savez(file, t=np.arange(30), x=X), t="t")


def test_matlab_arrays_may_have_time_first_or_last(read):
    both = np.column_stack([np.arange(40), X])
    for contents, name in (
        ({"x": X[None]}, "x"),
        ({"x": X[:, None]}, "x"),
        ({"z": both}, "z(2)"),
        ({"z": both.T}, "z(2)"),
        ({"F": np.array([[0 * X, X], [0 * X, 0 * X]])}, "F(1,2)"),
        ({"run": {"x": X, "by": "Kim"}}, "run.x"),
    ):
        np.testing.assert_array_equal(read(lambda file, contents=contents: savemat(file, contents), name), X)
