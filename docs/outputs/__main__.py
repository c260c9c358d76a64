"""Run the examples of the README, the manual and the vignettes, and store their outputs."""

import argparse
from pathlib import Path

from .documents import EXAMPLE, Page, Vignette
from .running import kernel
from .stale import stale_output, stale_quotes

ROOT = Path(__file__).parent.parent.parent


def _with_examples():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    pages = [path for path in pages if EXAMPLE.search(path.read_text("utf-8"))]
    return pages + sorted((ROOT / "vignettes").glob("*.ipynb"))


def _faults(path, run, check):
    document = (Vignette if path.suffix == ".ipynb" else Page)(path)
    stored = document.outputs()
    document.refresh(run)
    if not check:
        document.write()
        stored = document.outputs()
    elif change := stale_output(document.outputs(), stored):
        yield f"{path.name} is stale:\n{change}\nRun: python -m docs.outputs"
    if quotes := stale_quotes(document.prose(), stored):
        yield f"The text of {path.name} quotes numbers that no output shows: {', '.join(quotes)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="pages or vignettes; by default all")
    parser.add_argument("--check", action="store_true", help="store nothing, and fail if stale")
    arguments = parser.parse_args()
    paths = arguments.paths or _with_examples()
    with kernel() as run:
        faults = [fault for path in paths for fault in _faults(path, run, arguments.check)]
    if faults:
        raise SystemExit("\n\n".join(faults))
