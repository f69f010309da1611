"""The Python examples of the README and the manual, run as they are written."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_readme_leads_to_a_blame_by_word(script, repository):
    (example,) = examples("README.md")
    printed = script(example.replace("path/to/repository", str(repository)))
    assert [line.split()[0] for line in printed] == ["writer", "editor", "writer"]
    assert printed[1].endswith("'cow'")


def test_the_manual_runs(script):
    assert script("\n".join(examples("docs/python.md")))[0] == "essay 0"
