"""Writes docs/papers.md from the bundled studies' results: `python docs/tools/papers.py [RESULTS]`."""

import sys
from pathlib import Path

from twinbench.inputs.yaml_file import read_yaml
from twinbench.report.claims import REPRODUCED, readable
from twinbench.report.findings import Findings
from twinbench.report.markup import markdown_table
from twinbench.study.bundled import bundled_studies

PAGE = Path(__file__).parents[1] / "papers.md"
OPENING = """# The papers

Each study runs by name, as in `twinbench run zhu2016`, and states its paper's [claims](studies.md#claims). Where a
paper shows a picture, the number is our reading of it. Our values have one standard error.
`python docs/tools/papers.py` writes this page from the results.
"""


def page(results: Path) -> str:
    studies = {name: study for name, path in bundled_studies().items() if "claims" in (study := read_yaml(path))}
    counts, parts = [["Study", "Reproduced", "Not reproduced"]], []
    for name, study in studies.items():
        claims = Findings.read(results / name).claims
        held = int((claims["verdict"] == REPRODUCED).sum())
        counts.append([name, str(held), str(len(claims) - held)])
        parts.append(f"## {name}\n\n{study['description']}\n\n{markdown_table(readable(claims))}")
    return "\n".join([OPENING, markdown_table(counts), *parts])


if __name__ == "__main__":
    PAGE.write_text(page(Path(sys.argv[1] if sys.argv[1:] else "results")), encoding="utf-8")
