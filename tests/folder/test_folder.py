import os
import sqlite3
from contextlib import closing

import pytest

from forecaster.common.errors import InputError, Unavailable
from forecaster.folder.folder import DATABASE, VERSION, Folder
from forecaster.folder.tables import BYTES, Table
from tests.rig import until


@pytest.fixture
def used(tmp_path):
    with closing(Folder(tmp_path)) as folder, folder.writer.transaction():
        Table(folder.writer, "states", BYTES).update({str(number): bytes(200) for number in range(3000)})
    return tmp_path / DATABASE


def overwrite(path, start, length):
    with open(path, "r+b") as file:
        file.seek(start)
        file.write(b"\xa5" * length)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: overwrite(path, 0, 100), "is damaged"),
        (lambda path: overwrite(path, 300_000, 20_000), "is damaged"),
        (lambda path: os.truncate(path, 200_000), "is damaged"),
        (lambda path: os.truncate(path, 0), "missing or empty"),
        (os.remove, "missing or empty"),
        (lambda path: execute(path, "PRAGMA application_id = 7"), "not a database of forecaster's"),
        (lambda path: execute(path, f"PRAGMA user_version = {VERSION + 1}"), "upgrade forecaster"),
    ],
)
def test_damaged_or_newer_folder_is_refused_and_left_as_it_was(used, harm, message):
    harm(used)
    before = used.exists() and used.read_bytes()
    for _ in range(2):  # a refusal gives the lock back
        with pytest.raises((InputError, Unavailable), match=message):
            Folder(used.parent)
    assert (used.exists() and used.read_bytes()) == before


def test_large_folder_is_checked_after_it_has_opened(used, monkeypatch):
    monkeypatch.setattr("forecaster.folder.folder.LARGE", 1000)
    overwrite(used, 300_000, 20_000)
    with closing(Folder(used.parent)) as folder:
        assert "is damaged" in str(until(lambda: folder.damage))


def test_file_in_place_of_the_folder_is_refused(used):
    for path, cause in ((used, "it is a file"), (used / "below", "Not a directory")):
        with pytest.raises(InputError, match=cause):
            Folder(path)


def test_folder_that_this_user_may_not_write_is_refused(used, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: path != used)  # the tests may run as root, who may write anywhere
    with pytest.raises(InputError, match="check its owner and its permissions"):
        Folder(used.parent)
