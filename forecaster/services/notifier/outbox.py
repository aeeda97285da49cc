"""What has been read for one receiver and not yet delivered, and so how far its offsets may be committed."""

from collections.abc import Mapping
from dataclasses import dataclass

from forecaster.kafka.records import Place, Record
from forecaster.services.notifier.notices import Notice, Summary
from forecaster.services.notifier.pacing import BURST

MOST_HELD = 200  # parcels that were never refused
# Reading goes on past refused parcels, since only the delivery of later ones can show that they are at fault.
MOST_REFUSED = 2000


@dataclass(eq=False)
class Parcel:
    """A notice that waits to be sent, and how the tries so far have gone."""

    notice: Notice
    offsets: dict[Place, int]  # to commit once this parcel and all before it are finished
    read_at: float
    record: Record | None = None  # of a single alert
    strikes: int = 0  # as `refusals.py` counts them
    deliveries_at_last_strike: int | None = None

    @property
    def alerts(self) -> int:
        return self.notice.count if isinstance(self.notice, Summary) else 1


class Outbox:
    def __init__(self) -> None:
        self.parcels: list[Parcel] = []  # in the order read
        self.finished: dict[Place, int] = {}  # offsets that may be committed

    @property
    def is_full(self) -> bool:
        refused = sum(parcel.strikes > 0 for parcel in self.parcels)
        return refused >= MOST_REFUSED or len(self.parcels) - refused >= MOST_HELD

    def pass_over(self, offsets: Mapping[Place, int]) -> None:
        """A record that is not for this receiver."""
        self._finish_after(len(self.parcels), offsets)

    def remove(self, parcel: Parcel) -> None:
        index = self.parcels.index(parcel)
        del self.parcels[index]
        self._finish_after(index, parcel.offsets)

    def summarise(self, most: float, sending: Parcel | None = None) -> None:
        """If more than `most` parcels wait, put a summary in their place.

        Refused ones get a summary of their own, and only if they are too many by themselves: one of them may be bad.
        """
        if len(self.parcels) > most:
            waiting = [parcel for parcel in self.parcels if parcel is not sending]
            self._merge([parcel for parcel in waiting if not parcel.strikes])
            if len(refused := [parcel for parcel in waiting if parcel.strikes]) > BURST:
                self._merge(refused)

    def _merge(self, parcels: list[Parcel]) -> None:
        """Into the first, which holds back the offsets of the others."""
        if len(parcels) > 1:
            summary = Summary()
            for parcel in parcels:
                summary.add(parcel.notice)
            parcels[0].notice, parcels[0].record = summary, None
            for parcel in parcels[1:]:
                self.remove(parcel)

    def _finish_after(self, earlier: int, offsets: Mapping[Place, int]) -> None:
        """Offsets may not be committed while `earlier` parcels wait, so the last of those takes them over."""
        if earlier:
            self.parcels[earlier - 1].offsets.update(offsets)
        else:
            self.finished.update(offsets)
