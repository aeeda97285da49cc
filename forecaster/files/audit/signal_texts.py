"""A signal's totals as a table writes them. One that makes no sense is only unknown, so a file must say so."""

from collections import Counter
from collections.abc import Iterator

from forecaster.common.errors import InputError
from forecaster.events.rejection import shorten
from forecaster.events.signals import POINT_OR_THOUSANDS


class SignalTexts:
    """
    >>> texts = SignalTexts()
    >>> texts.note("votes", "1.2k", None)
    >>> list(texts.warnings())
    ["1 totals of votes are no numbers, such as '1.2k', and are taken as unknown"]
    """

    def __init__(self) -> None:
        self._unread: Counter[str] = Counter()
        self._examples: dict[str, str] = {}  # of those, by signal
        self._ambiguous: dict[str, str] = {}  # likewise
        self._has_decimals: set[str] = set()  # the signals in which some value shows that a point is a decimal point

    def note(self, signal: str, text: str, total: float | None) -> None:
        if total is None:
            if text.strip():
                self._unread[signal] += 1
                self._examples.setdefault(signal, text)
        elif POINT_OR_THOUSANDS.fullmatch(text):
            self._ambiguous.setdefault(signal, text)
        elif text.count(".") == 1:
            self._has_decimals.add(signal)

    def refuse_if_ambiguous(self) -> None:
        for signal in sorted(self._ambiguous.keys() - self._has_decimals):
            raise InputError(
                f"{signal} has totals such as {self._ambiguous[signal]!r}, whose point may mark thousands; write them "
                "with no thousands separator, or with fewer or more than three decimals"
            )

    def warnings(self) -> Iterator[str]:
        for signal, count in self._unread.items():
            example = shorten(self._examples[signal])
            yield f"{count:,} totals of {signal} are no numbers, such as {example}, and are taken as unknown"
