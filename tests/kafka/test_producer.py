import signal

from forecaster.kafka.records import Message
from forecaster.services.embedded import kafka_server
from tests.rig import until


def test_sink_that_is_closed_while_kafka_is_silent_leaves_no_thread_behind(make_rig, stack):
    server = stack.enter_context(kafka_server())
    rig = make_rig(server.address)
    outgoing = {rig.input: [Message(b"key", b"value")]}
    rig.sink.publish(outgoing)
    sender = rig.sink._producer._sender
    server.process.send_signal(signal.SIGSTOP)
    stack.callback(server.process.send_signal, signal.SIGCONT)
    rig.sink.begin(outgoing)
    assert sender.is_alive()
    rig.sink.close()
    until(lambda: not sender.is_alive())
