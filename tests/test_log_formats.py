"""GPX, NMEA, HDF5, MATLAB, Parquet and workbooks: the same numbers, or an error that names the cause."""

import base64
import gzip
import sys
import zipfile
from datetime import datetime, timedelta
from functools import reduce

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from kdd_fast._files.readers import source
from kdd_fast._files.readers.formats import open_table
from kdd_fast._files.table import Block, FileOptions
from kdd_fast._messages import InputError

X = np.round(np.random.default_rng(0).normal(0, 3, 40), 4)
START = datetime(2030, 12, 31, 23, 59, 40)
TIMES = [START + timedelta(seconds=k) for k in range(40)]


@pytest.fixture
def read(tmp_path):
    def read(content, x, t=None, label=None, name="log.dat", **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path, FileOptions(**options)) as table:
            column, time, labels = ([int(table.find(n, "z"))] if n else [] for n in (x, t, label))
            block = Block.joined(list(table.read(column, time, labels=labels)))
        read.lines, read.warnings, read.steps = block.lines, table.warnings, sum(map(np.diff, block.time))
        read.labels = [list(table.labels[i])[int(code)] for i in labels for code in block.values[i]]
        return block.values[column[0]]

    return read


def gpx(prologue='<?xml version="1.0" encoding="UTF-8"?>'):
    points = [
        f'<trkpt lon="8" lat="{x}"><time>{t:%Y-%m-%dT%H:%M:%S}Z</time><extensions><a:hr>9</a:hr></extensions></trkpt>\n'
        for x, t in zip(X, TIMES, strict=True)
    ]
    tracks = "".join(f"<trk><name>Zürich</name><trkseg>{''.join(p)}</trkseg></trk>" for p in (points[:9], points[9:]))
    return f'{prologue}<gpx xmlns="urn:gpx" xmlns:a="urn:a"><wpt lat="1" lon="2"/>{tracks}</gpx>'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_gpx(read, encoding):
    np.testing.assert_array_equal(read(gpx().encode(encoding), "lat", "time", "track"), X)
    assert (read.steps == 1).all()
    assert read.labels == ["1"] * 9 + ["2"] * 31
    assert (read(gzip.compress(gpx().encode(encoding)), "hr") == 9).all()


def test_gpx_never_expands_an_entity(read, tmp_path):
    (tmp_path / "other.txt").write_text("1")
    for entity in ('"1"', f'SYSTEM "{(tmp_path / "other.txt").as_uri()}"'):
        with pytest.raises(InputError, match="declares XML entities"):
            read(gpx(f"<!DOCTYPE gpx [<!ENTITY e {entity}>]>").replace(">9<", ">&e;<"), "hr")


def sentence(body):
    return f"${body}*{reduce(lambda a, b: a ^ b, body.encode()):02X}"


def nmea(kinds=("RMC", "GGA", "GSV")):
    lines = []
    for x, t in zip(X, TIMES, strict=True):
        place = "4807.5000,S,01130.0000,W"
        bodies = {
            "RMC": f"GNRMC,{t:%H%M%S}.00,A,{place},1.0,56.0,{t:%d%m%y},,,A",
            "GGA": f"GPGGA,{t:%H%M%S}.00,{place},1,09,0.9,{x},M,0.0,M,,",
            "GSV": "GPGSV,1,1,01,05,40,083,46",
        }
        lines += [sentence(bodies[kind]) for kind in kinds]
    return lines


@pytest.mark.parametrize("kinds", [("RMC", "GGA", "GSV"), ("GGA", "RMC"), ("GGA",)])
@pytest.mark.parametrize("form", ["{}\r\n", "{}\r", "NMEA,{},1700000000\n", "\xb5b\x01\0\0{}\n"])
def test_nmea_across_midnight(read, kinds, form):
    text = "".join(map(form.format, nmea(kinds))).encode("latin-1")
    np.testing.assert_array_equal(read(text, "altitude [m]", "time"), X)
    assert (read.steps == 1).all()
    assert not read.warnings
    assert (read(text, "latitude")[0], read(text, "longitude")[0]) == (-48.125, -11.5)


def test_nmea_counts_what_it_leaves_out(read):
    lines = nmea(["GGA"])
    lines[4], lines[7] = lines[4].replace("4807", "4907"), lines[7][:30]
    lines[9] = sentence(f"GPGGA,{TIMES[9]:%H%M%S}.00,,,,,0,00,99.9,,,,,,")
    np.testing.assert_array_equal(read("\n".join(lines), "altitude [m]"), np.delete(X, [4, 7, 9]))
    assert [warning[:66] for warning in read.warnings] == [
        "2 sentence(s) have a bad checksum or field, first at line 5. They ",
        "1 instant(s) have no fix, first at line 10. They were left out.",
    ]


def test_nmea_counts_fixes_that_are_faster_than_its_clock(read):
    text = "".join(sentence(f"GPGLL,500{k}.0,N,00800.0,E,12000{k // 2},A") + "\n" for k in range(6))
    np.testing.assert_allclose(read(text, "latitude"), 50 + np.array([0, 2, 4]) / 60)
    assert read.warnings[0].startswith("3 fix(es) have the time of the one before")


def hdf5(arrays, matlab=False):
    def write(path):
        with h5py.File(path, "w", userblock_size=512 * matlab) as file:
            for name, value in arrays.items():
                file[name] = value
        if matlab:
            with path.open("r+b") as file:
                file.write(b"MATLAB 7.3 MAT-file")

    return write


def test_hdf5(read):
    both = np.column_stack([np.arange(40), X])
    for arrays, name in (
        ({"run/x": X, "note": "text", "n": 3}, "run/x"),
        ({"z": both}, "z[1]"),
        ({"z": both.T}, "z[1]"),
        ({"log": np.rec.fromarrays(both.T, names="t,x")}, "log.x"),
        ({"df/block0_values": both, "df/block0_items": [b"t", b"x"]}, "df/x"),
    ):
        np.testing.assert_array_equal(read(hdf5(arrays), name), X)
    read(hdf5({"x": X, "boat": ["a", "b"] * 20}), "x", label="boat")
    assert read.labels == ["a", "b"] * 20


def test_hdf5_with_packed_values_and_dates_as_text(read):
    def write(path):
        hdf5({"x": np.append(np.rint(1e4 * (X[:-1] - 5)), -1e6), "t": [t.isoformat() + ".5Z" for t in TIMES]})(path)
        with h5py.File(path, "r+") as file:
            file["x"].attrs.update(scale_factor=1e-4, add_offset=5, _FillValue=[-1e6])

    np.testing.assert_allclose(read(write, "x", "t"), np.append(X[:-1], np.nan))
    assert (read.steps == 1).all()


def test_hdf5_reads_no_other_file_and_no_huge_array(read, tmp_path):
    hdf5({"x": X})(tmp_path / "other.h5")
    with pytest.raises(InputError, match="no column 'x'"):
        read(hdf5({"t": X, "x": h5py.ExternalLink(tmp_path / "other.h5", "x")}), "x")

    def huge(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("x", (10**11,), float, chunks=True)

    with pytest.raises(InputError, match="GiB of arrays"):
        read(huge, "x")


def test_matlab_rows_of_matrices_and_struct_arrays(read):
    H = np.array([[0 * X, X]])
    steps = np.array([[(x, [1.0, x], "a") for x in X]], [(name, object) for name in ("x", "p", "by")])
    for contents, name in (({"H": H}, "H(1,2)"), ({"H": H}, "H(2)"), ({"s": steps}, "s.x"), ({"s": steps}, "s.p(2)")):
        np.testing.assert_array_equal(read(lambda path, c=contents: savemat(path, c, appendmat=False), name), X)
    for arrays, name in (({"H": H.T}, "H(1,2)"), ({"run/x": X[None]}, "run.x")):
        np.testing.assert_array_equal(read(hdf5(arrays, matlab=True), name), X)


def test_parquet_oddities(read):
    stamps = np.arange(40, dtype=np.uint64) + np.uint64(2**63 - 20)
    table = pa.table([stamps, 0 * X, X, pa.array(["a", "b"] * 20).dictionary_encode()], ["t", "x", "x", "boat"])
    np.testing.assert_array_equal(read(lambda path: pq.write_table(table, path), "column 3", "t", "boat"), X)
    assert (read.steps == 1).all()
    assert read.labels == ["a", "b"] * 20


def test_parquet_with_an_unused_column_of_128_bit_integers(read):
    # The writer's schema as polars stores it: Arrow's own, with a width that Arrow does not have.
    schema = pa.schema({"x": pa.float64(), "wide": pa.int64()}).serialize().to_pybytes()
    stated = schema.replace(b"\x01\x40\0\0\0", b"\x01\x80\0\0\0")
    assert stated != schema

    def write(path):
        table = pa.table({"x": X, "wide": pa.array([bytes(16)] * 40, pa.binary(16))})
        with pq.ParquetWriter(path, table.schema, store_schema=False) as writer:
            writer.write_table(table)
            writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(stated)})

    np.testing.assert_array_equal(read(write, "x"), X)


def workbook(change=lambda book: None):
    def write(path):
        book = openpyxl.Workbook()
        book.active.append(["Written by the bench"])
        sheet = book.create_sheet("Run 1")
        for row in (["Trial 7"], [], [None, "t", "x"], *([None, t, x] for t, x in zip(TIMES, X, strict=True))):
            sheet.append(row)
        change(book)
        book.save(path)

    return write


def test_workbooks(read):
    np.testing.assert_array_equal(read(workbook(), "x", "t"), X)
    assert (read.steps == 1).all()
    assert (read.lines[0], read.warnings) == (4, [])
    read(workbook(lambda book: book.copy_worksheet(book["Run 1"])), "x")
    assert "Only the sheet 'Run 1' was read" in read.warnings[0]
    with pytest.raises(InputError, match="Did you mean 'Run 1'"):
        read(workbook(), "x", sheet="Run 2")
    with pytest.raises(InputError, match="row 9, column 'x': 'oops'"):
        read(workbook(lambda book: book["Run 1"].cell(9, 3, "oops")), "x")
    with pytest.raises(InputError, match="reaches to cell XFD1000000"):
        read(workbook(lambda book: book["Run 1"].cell(10**6, 2**14, 1)), "x")


def test_a_sheet_of_numbers_that_are_stored_as_text(read):
    def change(book):
        book.active.append(["Gain", 2.5])
        for cell in book["Run 1"]["C"][3:]:
            cell.value = str(cell.value)

    np.testing.assert_array_equal(read(workbook(change), "x"), X)


def test_logs_of_several_kinds_of_record(read):
    declared = (
        "FMT, 128, 89, FMT, BBnNZ, Type,Length\nFMT, 1, 9, GPS, Qf, TimeUS,Alt\nFMT, 2, 9, BARO, Qf, TimeUS,Alt\n"
    )
    text = declared + "".join(f"GPS, {k}, {x}\nBARO, {k}, {-x}\n" for k, x in enumerate(X))
    np.testing.assert_array_equal(read(text, "Alt", "TimeUS"), X)
    assert read.lines[:2].tolist() == [4, 6]
    np.testing.assert_array_equal(read(text, "Alt", sheet="BARO"), -X)
    text = "# \n# Raw,a,b,c,d\n# Fix,Provider,a,b,Alt\n" + "".join(f"Raw,1,2,3,4\nFix,GPS,1,2,{x}\n" for x in X)
    np.testing.assert_array_equal(read(text, "Alt"), X)


def test_zero_bytes(read):
    rows = [f"{x},note\n" for x in X]
    np.testing.assert_array_equal(read("x,remark\n" + "".join(rows).replace("note", "no\0te", 1), "x"), X)
    found = read("".join(["x,remark\n", *rows[:9], "\0" * 200_000 + "\n", *rows[9:]]), "x")
    np.testing.assert_array_equal(found, np.insert(X, 9, np.nan))
    assert "Line 11 holds only zero bytes" in read.warnings[0]
    with pytest.raises(InputError, match=r"line 11.*zero bytes"):
        read("".join(["x,remark\n", *rows[:9], "1.2" + "\0" * 512, *rows[9:]]), "x")


def cut(write):
    def cut_short(path):
        write(path)
        path.write_bytes(path.read_bytes()[:1500])

    return cut_short


def spoilt_sheet(path):
    workbook()(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content[:1500] if "sheet2" in name else content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gpx()[:900], "damaged or cut short: .* line"),
        (gpx().replace(f'lat="{X[3]}"', 'lat="north"'), "point 4, column 'lat': 'north' is not a number"),
        ('<gpx><wpt lat="1" lon="2"/></gpx>', "no track points"),
        ("\n".join(nmea(["GSV"])), "no NMEA sentence with a fix"),
        (cut(hdf5({"lat": X})), "cannot be read as HDF5"),
        (cut(workbook()), "cannot be read as a workbook"),
        (spoilt_sheet, "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        ('<?xml version="1.0"?>\n<kml></kml>', "is KML"),
        ("!AIVDM,1,1,,A,13aEOK?P00PD2wVMdLDRhgvL289?,0*26\n" * 9, "AIS that is not decoded"),
        (b"ULog\x01\x12\x35\x01", "PX4 ULog"),
        (b"#ROSBAG V2.0\n", "ROS bag"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "lat", name="log.xlsx")


def test_text_that_is_read_whole_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(source, "_MOST_TEXT", 2**20)
    with pytest.raises(InputError, match="over 1 MiB"):
        read(gzip.compress(b"<gpx>" + b" " * 2**21), "lat")


def test_a_missing_reader_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynmea2", None)
    with pytest.raises(ModuleNotFoundError, match=r"kdd-fast\[formats\]"):
        read("\n".join(nmea()), "latitude")
