"""Writing measured tables into the docs: between a page's marker comments, or to a data file."""

import argparse
import re
import time
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def table(rows):
    """Return rows, given as dicts of formatted cells, as a frame."""
    return pd.DataFrame(rows).fillna("")


def span(values, digits=3):
    """Write the smallest and the largest value."""
    return f"{min(values):.{digits}f}–{max(values):.{digits}f}"


def parser_for(description, sections):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default all")
    parser.add_argument("--print", action="store_true", help="leave the docs as they are")
    return parser


def run_sections(topic, sections, arguments, *inputs):
    """Run each section, which returns its tables and sentences by name."""
    for section in arguments.sections or sections:
        start = time.perf_counter()
        for name, found in sections[section](*inputs).items():
            print(f"\n{name} ({time.perf_counter() - start:.0f} s)\n{_text(found)}", flush=True)
            if not arguments.print:
                store(topic, name, found)


def _text(found):
    is_table = isinstance(found, pd.DataFrame)
    return found.to_markdown(index=False, disable_numparse=True) if is_table else found


def store(topic, name, found):
    """Write to the topic's page that has this marker. A table with none goes to a data file."""
    pattern = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    for path in [DOCS / f"{topic}.md", *DOCS.glob(f"{topic}/*.md")]:
        if pattern.search(page := path.read_text("utf-8")):
            path.write_text(pattern.sub(lambda _: f"\n{_text(found)}\n\n", page, count=1), "utf-8")
            return
    if not isinstance(found, pd.DataFrame):
        raise SystemExit(f"A page of the {topic} needs a <!-- {name} --> marker.")
    content = found.to_csv(index=False, lineterminator="\n").replace("`", "")
    (DOCS / topic / "tables" / f"{name}.csv").write_text(content, "utf-8")
