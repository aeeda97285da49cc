import socket
from urllib.parse import quote

import pytest

from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from forecaster.stream.embedded import HOST
from tests.rig import thread, until

ODD_ID = "<b>é/?#%{x} \n"


def test_either_of_two_workers_ranks_all_partitions_as_the_published_forecasts_do(make_rig):
    rig = make_rig(partitions=4)
    workers = [rig.process("--first-tick", "1h") for _ in range(2)]
    until(lambda: all(len(worker.values("live_threads")) == 2 for worker in workers))
    events = simulate(load_model(), 60, 8, 7200, 7200)
    rig.send(events)
    rig.wait_for(len(events))

    def agree(query, score):
        scores = {name: score(one["horizons"][1]) - one["observed"] for name, one in rig.newest().items()}
        answers = [worker.json(f"/top?horizon=6h&n=20&{query}")["threads"] for worker in workers]
        return all(
            [entry["score"] for entry in answer] == pytest.approx(sorted(scores.values())[:-21:-1])
            and all(entry["score"] == pytest.approx(scores[entry["thread_id"]]) for entry in answer)
            for answer in answers
        )

    until(lambda: agree("by=mean", lambda horizon: horizon["mean"]))  # ticks may still be going out
    until(lambda: agree("by=0.9", lambda horizon: horizon["intervals"]["0.8"][1]))


def test_thread_route_answers_any_horizon_and_bad_requests_name_their_cause(rig):
    worker = rig.process()
    assert worker.json("/top")["threads"] == []
    slow = socket.create_connection((HOST, worker.port))
    with slow:
        slow.sendall(b"GET /metr")
        rig.send(thread(ODD_ID, [10, 20, 30]))
        rig.wait_for(4)
        answer = worker.json(f"/threads/{quote(ODD_ID, safe='')}?horizons=90s,1h,final&intervals=0.99")
    assert (answer["thread_id"], answer["observed"], answer["trigger"]) == (ODD_ID, 3, "request")
    assert [horizon["seconds"] for horizon in answer["horizons"]] == [90, 3600, None]
    uppers = [horizon["intervals"]["0.99"][1] for horizon in answer["horizons"]]
    assert 3 < uppers[0] < uppers[1] < uppers[2]
    for path, status, cause in [
        ("/threads/nobody", 404, "no such thread"),
        ("/threads/a?horizons=soon", 400, "not a duration"),
        ("/threads/a?intervals=95", 400, "not a probability"),
        ("/threads/a?horizon=1h", 400, "unknown parameter"),
        ("/top?horizon=2h", 400, "1h:mean"),
        ("/top?n=0", 400, "n must be"),
        ("/elsewhere", 404, "no such route"),
    ]:
        answer = worker.get(path)
        assert answer[0] == status
        assert cause in answer[1]
    assert "Traceback" not in worker.output()
    assert "<b>" not in worker.get("/metrics")[1]
