import re
from pathlib import Path

from forecaster.theory import figures

DOCS = Path(__file__).parents[2] / "docs"


def test_one_command_draws_every_figure_that_the_docs_show(tmp_path):
    figures.main([str(tmp_path), "--paths", "200"])
    shown = set(re.findall(r"\(images/(\w+\.png)\)", (DOCS / "theory.md").read_text()))
    assert shown
    assert shown <= {path.name for path in tmp_path.iterdir()}
