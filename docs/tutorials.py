"""Run the tutorials, whose Markdown is their one source: `python docs/tutorials.py pictures`.

`pictures` draws their figures anew, and `notebooks` writes a Jupyter notebook beside each.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import jupytext

DOCS = Path(__file__).parent
TUTORIALS = sorted(DOCS.glob("tutorial-*.md"))


def notebook_of(tutorial: Path):
    notebook = jupytext.read(tutorial)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata = {"kernelspec": kernel}
    return notebook


def run(tutorial: Path, pictures: Path) -> tuple[dict, str]:
    """Run a tutorial, and return its variables and what it prints.

    A figure is saved as the picture that the text names next.
    """
    from matplotlib import pyplot

    names, printed = {}, io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for cell in notebook_of(tutorial).cells:
            if cell.cell_type == "code":
                with contextlib.redirect_stdout(printed):
                    exec(cell.source, names)
                continue
            shown = re.findall(r"\]\(figures/(.+?)\)", cell.source)
            for name, number in zip(shown, pyplot.get_fignums(), strict=True):
                pyplot.figure(number).savefig(pictures / name, dpi=110, bbox_inches="tight")
                pyplot.close(number)
    return names, printed.getvalue()


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        if sys.argv[1:] == ["pictures"]:
            print(run(tutorial, DOCS.absolute() / "figures")[1])
        else:
            jupytext.write(notebook_of(tutorial), tutorial.with_suffix(".ipynb"))
