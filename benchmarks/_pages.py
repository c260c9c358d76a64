"""Writing measured tables into the docs, between marker comments."""

import argparse
import re
import time
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def table(rows):
    """Return rows, given as dicts of formatted cells, as Markdown."""
    return pd.DataFrame(rows).fillna("").to_markdown(index=False, disable_numparse=True)


def span(values, digits=3):
    """Write the smallest and the largest value."""
    return f"{min(values):.{digits}f}–{max(values):.{digits}f}"


def parser_for(description, sections):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default all")
    parser.add_argument("--print", action="store_true", help="leave the docs as they are")
    return parser


def run_sections(pages, sections, arguments, *inputs):
    """Run each section, which returns its tables by marker name. ``pages`` is a glob pattern."""
    for name in arguments.sections or sections:
        start = time.perf_counter()
        for marker, text in sections[name](*inputs).items():
            print(f"\n{marker} ({time.perf_counter() - start:.0f} s)\n{text}", flush=True)
            if not arguments.print:
                _replace(pages, marker, text)


def _replace(pages, marker, text):
    pattern = re.compile(rf"(?<=<!-- {marker} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    found = [path for path in DOCS.glob(pages) if pattern.search(path.read_text("utf-8"))]
    if len(found) != 1:
        raise SystemExit(f"Just one page of {pages} needs a <!-- {marker} --> marker.")
    content = pattern.sub(lambda _: f"\n{text}\n\n", found[0].read_text("utf-8"), count=1)
    found[0].write_text(content, "utf-8")
