import struct

import numpy as np
import pytest

from forecaster.common.errors import InputError
from forecaster.engine.stored.codec import VERSION, Codec
from forecaster.engine.ticks.sleep import DORMANT, PARKED, RETIRED, Sleep
from forecaster.events import Event
from forecaster.model.fixed import FixedModel
from forecaster.model.modelfile import load_model
from tests import rig

POWER_LAW = {"background": {"family": "constant", "rate": 1}, "kernel": {"family": "power_law", "beta": 0.1, "c": 1}}


@pytest.mark.parametrize("model", [load_model(), FixedModel(POWER_LAW | {"xi": 0.5})], ids=["learned", "power law"])
def test_largest_state_survives_packing_within_redis_7_kb_allocation(model):
    codec = Codec(model)
    thread = codec.unpack(None)
    thread.marks = bytes(range(192)) * 2
    sizes = []
    for index in range(1000):
        thread.count(Event("a", float(index), str(index)), model)
        sizes.append(len(codec.pack(thread)))
    assert max(sizes) < 7160
    copy = codec.unpack(codec.pack(thread))
    assert codec.pack(copy) == codec.pack(thread)
    assert (copy.observed, copy.marks) == (1000, thread.marks)


@pytest.mark.parametrize(
    "ages",
    [[], [30, 20, -5, 90_000], [0.125, 1.001], [1e-6, 7], [1 / 3], range(1, 60), range(1, 300)],
    ids=["none", "out of order", "milliseconds", "microseconds", "any fraction", "many", "merged"],
)
@pytest.mark.parametrize("idle", [DORMANT, RETIRED])
def test_idle_thread_is_stored_no_larger_and_comes_back_the_same(model, ages, idle):
    codec = Codec(model)
    tracked = codec.unpack(None)
    for event in rig.thread("a", ages):
        tracked.count(event, model)
    tracked.sleep = Sleep(PARKED, 480.0, [3600.0, 0.25])
    awake = codec.pack(tracked)
    tracked.sleep.stage = idle
    packed = codec.pack(tracked)
    assert len(packed) < len(awake) / 2 if 0 < len(ages) < 5 else len(packed) <= len(awake)
    copy = codec.unpack(packed)
    assert copy.running == pytest.approx(tracked.running)
    copy.running, copy.sleep.stage = tracked.running, PARKED
    assert codec.pack(copy) == awake


def test_state_in_the_documented_version_1_layout_opens_whole():
    """Written out field by field, so that a change to the codec cannot change this test's input."""
    head = struct.pack("<BB?12sddQqHHH", 1, 2, False, b"anothermodel", 1000.0, 1060.0, 2, 41, 8, 24, 6)
    ages = struct.pack("<dIdI", 1030.0, 4 + 1, 1060.0, 4 + 2)
    packed = head + bytes(8) + ages + b"abcdef" + struct.pack("<8sdd", b"rulehash", 1000.0, 25.0)
    model = load_model()
    thread = Codec(model).unpack(packed)
    assert (thread.start, thread.newest, thread.observed, thread.sequence) == (1000, 1060, 2, 41)
    assert (thread.inline_ids, thread.marks) == (b"abcdef", packed[-24:])
    assert (
        thread.running.tolist()
        == model.fold(1000.0, np.array([[30.0, 1, 1], [60, 2, 1]]), np.array([60.0]))[0].tolist()
    )


@pytest.mark.parametrize(
    "part", [b"\x40\x03new", b"\xfe\xff" + struct.pack("<I", 70_000) + bytes(70_000)], ids=["short", "long"]
)
def test_part_that_a_later_release_adds_is_kept_while_the_thread_goes_on(model, part):
    codec, (*events, last) = Codec(model), rig.thread("a", [10, 20, 30])
    plain = codec.unpack(None)
    for event in events:
        plain.count(event, model)
    later = codec.unpack(codec.pack(plain) + part)
    for thread in (plain, later):
        thread.count(last, model)
    assert codec.pack(later) == codec.pack(plain) + part


def test_later_version_is_refused(model):
    with pytest.raises(InputError, match=f"version {VERSION + 1}"):
        Codec(model).unpack(bytes([VERSION + 1]) + bytes(40))
