"""Rows that a site keeps among its posts and comments and does not count, such as spam."""

from collections.abc import Iterator, Sequence

from forecaster.files.audit import field_names as names
from forecaster.files.inspection.guess import as_toml
from forecaster.files.inspection.tables.columns import Table

_MARKS = {
    *("spam", "trash", "trashed", "pingback", "trackback", "service", "system"),
    *("draft", "revision", "inherit"),  # the last is how WordPress marks the attachments of a post too
}
_STATES = frozenset({"type", "kind", "status", "state", "approved"})
_MOST_STATES = 12


def unshown_rows(tables: Sequence[Table]) -> Iterator[str]:
    """A paragraph, if there are any. Only the user knows whether the site counts them."""
    marked: dict[str, list[str]] = {}
    for column in (column for table in tables for column in table.columns):
        is_state = names.mentions(column.path, _STATES) and not names.is_about_another(column.path)
        if is_state and 1 < len(column.distinct) <= _MOST_STATES:
            marked[column.path] = sorted(text for text in column.distinct if _MARKS.intersection(names.words_of(text)))
    rules = [{"when": {path: marks}} for path, marks in marked.items() if marks]
    if rules:
        shown = " or ".join(repr(mark) for marks in marked.values() for mark in marks)
        yield (
            f"Rows that are marked {shown} count like any others. If the site does not count them, save this line as "
            f"skip.toml, and add --preset skip.toml to your options:\n{as_toml({'skip': rules})}"
        )
