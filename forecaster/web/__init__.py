"""HTTP: health, metrics, rankings, single threads and the page. All of it is read-only."""
