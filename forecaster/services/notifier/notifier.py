"""The notifier: a courier for each receiver, and one account of their health."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from forecaster.common.errors import InputError
from forecaster.kafka.broker import Broker
from forecaster.monitoring.notifier_metrics import NotifierMetrics
from forecaster.services.loop import Fault, Loop
from forecaster.services.notifier.chat import Chat
from forecaster.services.notifier.courier import Courier
from forecaster.services.notifier.receivers import Receiver, Webhook, name_receivers
from forecaster.services.notifier.topic_courier import Subscription, TopicCourier

log = logging.getLogger(__name__)

LOOK_EVERY = 0.2


def open_receivers(texts: Sequence[str]) -> list[Receiver]:
    """From the values of --to. Nothing is sent yet."""
    receivers: list[Receiver] = []
    for number, (name, url) in enumerate(name_receivers(texts).items(), 1):
        try:
            receivers.append(Webhook(name, url) if url.lower().startswith(("http:", "https:")) else Chat(name, url))
        except InputError as error:
            raise InputError(f"--to number {number}: {error}") from None
    return receivers


def from_topic(receivers: Sequence[Receiver], broker: Broker, subscription: Subscription) -> "Notifier":
    return Notifier(
        receivers, lambda one, metrics: TopicCourier(one, broker.for_another_thread(), subscription, metrics)
    )


class Notifier(Loop):
    """A receiver that is down leaves it healthy and ready, as a restart would not help."""

    metrics: NotifierMetrics

    def __init__(self, receivers: Sequence[Receiver], courier: Callable[[Receiver, NotifierMetrics], Courier]) -> None:
        super().__init__(time.monotonic)
        self.names = [receiver.name for receiver in receivers]
        self.metrics = NotifierMetrics(self.names)
        self._couriers = [courier(receiver, self.metrics) for receiver in receivers]
        self._threads = ThreadPoolExecutor(len(receivers), "courier")
        self._running: list[Future[None]] = []

    @property
    def stuck(self) -> bool:
        return any(courier.stuck for courier in self._couriers)

    def _poll(self) -> None:
        if not self._running:
            log.info("the receivers, in the order given, are %s", ", ".join(self.names))
            self._running = [self._threads.submit(courier.run) for courier in self._couriers]
        for running in self._running:
            if running.done():
                running.result()  # raises what ended it
        self._report("; ".join(f"{one.name}: {one.unready}" for one in self._couriers if one.unready) or None)
        self.stopping.wait(LOOK_EVERY)

    def _recover(self, fault: Fault) -> None:
        """Couriers recover by themselves, so this one has ended."""
        raise fault

    def _close(self) -> None:
        for courier in self._couriers:
            courier.stopping.set()
        self._threads.shutdown()
