import pytest

from forecaster.services.ingest import following
from forecaster.services.ingest.feeds import bluesky, discourse, hackernews


@pytest.fixture
def hurried(monkeypatch):
    """Feeds in this process hardly wait."""
    monkeypatch.setattr(hackernews, "RETRY_GROWTH", 1)
    monkeypatch.setattr(bluesky, "PAGE_SECONDS", 0.03)
    monkeypatch.setattr(following, "LONGEST_BACKOFF", 0.05)
    for module, name in ((hackernews, "POLL_EVERY"), (discourse, "POLL_EVERY"), (discourse, "PAGE_EVERY")):
        monkeypatch.setattr(module, name, 0.05)
