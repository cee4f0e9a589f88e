"""Atomic writes, and the container of saved files."""

import os
import stat
import zipfile

import numpy as np
import pytest

from kdd_fast._base.atomic import write_atomically
from kdd_fast._output.archive import read_archive, write_archive
from kdd_fast._output.text import spreadsheet_safe

ARRAYS = {"counts": np.arange(6).reshape(2, 3), "strata/0": np.array([np.nan, 1j]), "none": np.empty((0, 2))}


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "saved", "result", 2, {"name": "é", "big": 2**70}, ARRAYS)
    return tmp_path / "saved"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path):
    def interrupted():
        with write_atomically(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    before = path.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_permissions_and_links_are_those_of_a_plain_write(path):
    plain, link = path.with_name("plain"), path.with_name("link")
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o600)
    link.symlink_to(path)
    with write_atomically(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (True, b"new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with write_atomically(tmp_path / "pipe") as file:
            file.write(b"through")
        assert reader.read() == b"through"


def test_write_errors_name_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Cannot write .*a\.kdd: the folder .*absent does not exist"):
        write_archive(tmp_path / "absent" / "a.kdd", "result", 1, {}, {})
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        write_archive(tmp_path, "result", 1, {}, {})
    with pytest.raises(ValueError, match="name of a file, not None"):
        write_archive(None, "result", 1, {}, {})


def test_round_trip(path):
    version, header, arrays = read_archive(path, "result", 3)
    assert (version, header) == (2, {"name": "é", "big": 2**70})
    np.testing.assert_equal(arrays, ARRAYS)


def test_every_truncation_is_named(path):
    whole = path.read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated or damaged"):
            read_archive(path, "result", 2)


def test_a_flipped_byte_never_changes_an_array(path):
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            arrays = read_archive(path, "result", 2)[2]
        except ValueError:
            refused += 1
        else:
            np.testing.assert_equal(arrays, ARRAYS)
    assert refused > len(whole) / 2


def test_other_files_are_named(path, tmp_path):
    with pytest.raises(ValueError, match=r"version 2 by a newer.*up to version 1"):
        read_archive(path, "result", 1)
    with pytest.raises(ValueError, match=r"Open it with kdd\.load"):
        read_archive(path, "accumulator", 2)
    write_archive(path, "accumulator", 1, {}, {})
    with pytest.raises(ValueError, match=r"Open it with kdd\.Accumulator\.load"):
        read_archive(path, "result", 1)
    np.savez(tmp_path / "a.npz", x=1)
    path.write_text("t,z\n0,1\n")
    for foreign in (path, tmp_path / "a.npz"):
        with pytest.raises(ValueError, match="not a file that kdd_fast saved"):
            read_archive(foreign, "result", 1)


def test_pickles_are_refused(path):
    with zipfile.ZipFile(path) as archive:
        header = archive.read("header.json")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", header)
        with archive.open("counts.npy", "w") as member:
            np.save(member, np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match=r"damaged.*Object arrays"):
        read_archive(path, "result", 2)


def test_formulas_become_text():
    for text in ("=1+1", "+x", "-x", "@sum", "  =1", "\tx"):
        assert spreadsheet_safe(text) == "'" + text
    for text in ("", "east (m)", "a=b"):
        assert spreadsheet_safe(text) == text
