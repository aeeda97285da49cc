"""Events shown to rules one by one, with each thread stored and loaded again in between."""

from forecaster.alerts.watch import Watch
from forecaster.engine.frozen import Frozen
from forecaster.engine.stored.codec import Codec
from forecaster.engine.time.clock import Clock
from forecaster.model.fixed import FixedModel

HOUR = 3600


def poisson(per_hour):
    background = {"family": "constant", "rate": per_hour / HOUR}
    return FixedModel({"background": background, "kernel": {"family": "exponential", "rate": 1}, "xi": 0})


def ordered(events):
    return sorted(events, key=lambda event: event.ts)


class Feed:
    def __init__(self, model, *rules):
        self.model, self.rules, self.states, self._clock = model, rules, {}, Clock()

    def send(self, events):
        """Gives the alerts that they fire."""
        return [alert for event in events for alert in self._send(event)]

    def thread(self, name):
        return Codec(self.model).unpack(self.states.get(name))

    def _send(self, event):
        name, thread, frozen = event.thread_id, self.thread(event.thread_id), Frozen(self.model)
        watch = Watch(thread, thread.marks)
        self._clock.observe(event.ts)
        assert thread.count(event, self.model)
        watch.note(event.ts, self._clock.believed)
        frozen.add(thread, thread.heading(name, thread.newest, "event"))
        check = watch.check(thread.newest)
        for rule in self.rules:
            for _, number, details in rule.check(self.model, frozen.moments, [check]):
                yield {"thread": name, "number": number, "as_of": check.now, "observed": check.observed, **details}
        thread.marks = check.marks.pack([rule.name for rule in self.rules])
        self.states[name] = Codec(self.model).pack(thread)
