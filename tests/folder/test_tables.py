import math
import random

import pytest

from forecaster.common.keyed_heap import KeyedHeap
from forecaster.folder.database import Damaged
from forecaster.folder.folder import Folder
from forecaster.folder.tables import BYTES, SortedTable, Table

NAMES = ["", "a", "b", "é", "a\0b", "1", "01", "1.0", "'); DROP TABLE timers; --"]


@pytest.fixture
def folder(tmp_path, stack):
    folder = Folder(tmp_path)
    stack.callback(folder.close)
    return folder


def test_tables_behave_as_a_dict_and_a_heap_do(folder):
    rng = random.Random(1)
    mappings, sets = ({}, Table(folder.writer, "states", BYTES)), (KeyedHeap(), SortedTable(folder.writer, "timers"))
    with folder.writer.transaction():
        for _ in range(3000):
            name, score, value = rng.choice(NAMES), rng.choice([-math.inf, 0.0, 1.5, 2.0, math.inf]), rng.randbytes(2)
            step = rng.choice(
                [
                    lambda mapping, _: mapping.update({name: value}),  # noqa: B023
                    lambda mapping, _: mapping.pop(name, None),  # noqa: B023
                    lambda _, scored: scored.set(name, score),  # noqa: B023
                    lambda _, scored: scored.discard(name),  # noqa: B023
                    lambda _, scored: scored.first(score),  # noqa: B023
                    lambda _, scored: scored.take(score, 1),  # noqa: B023
                ]
            )
            in_memory, on_disk = (
                (step(mapping, scored), dict(mapping), len(mapping), dict(scored.scores.items()), len(scored.scores))
                for mapping, scored in zip(mappings, sets, strict=True)
            )
            assert (in_memory, sets[0].lowest()) == (on_disk, sets[1].lowest())


def test_reader_sees_a_transaction_whole_or_not_at_all(folder):
    written, read = Table(folder.writer, "states", BYTES), Table(folder.reader, "states", BYTES)

    def fail_midway():
        with folder.writer.transaction():
            written["a"] = b"1"
            assert len(read) == 0
            raise KeyError

    with pytest.raises(KeyError):
        fail_midway()
    with folder.writer.transaction():
        written["b"] = b"2"
    assert dict(read) == {"b": b"2"}


def test_value_that_has_changed_on_disk_is_not_believed(folder):
    states = Table(folder.writer, "states", BYTES)
    states["a"] = b"a thread"
    folder.writer.run("UPDATE states SET value = CAST(replace(value, 'thread', 'thr3ad') AS BLOB)")
    with pytest.raises(Damaged, match="checksum of 'a'"):
        states["a"]
    assert folder.damage
