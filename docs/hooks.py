"""MkDocs hooks, which add the vignettes, a calculator, the API index and typeset mathematics."""

import contextlib
import html
import inspect
import pkgutil
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import ziamath
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from pygments.formatters import HtmlFormatter

NOTEBOOKS = sorted((Path(__file__).parent.parent / "vignettes").glob("*.ipynb"))
CALCULATOR = "colon.html"
# What the extension arithmatex leaves for a script to typeset.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# At this size the letters are as tall as those of the theme's text.
FORMULA_PIXELS = 17
# ziamath draws brackets pages high if their content is too tall.
MOST_LINES = 8
ziamath.config.precision = 2


def on_config(config):
    config.nav.insert(2, {"Vignettes": [f"vignettes/{path.stem}.md" for path in NOTEBOOKS]})


def _calculator():
    """Run the examples of the page on publishing, up to the one that saves the calculator."""
    page = (Path(__file__).parent / "reports.md").read_text("utf-8")
    blocks = re.findall(r"```py(?:thon)?\n(.*?)```", page, re.DOTALL)
    last = next(place for place, code in enumerate(blocks) if CALCULATOR in code)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(blocks[: last + 1]), {})
        return Path(CALCULATOR).read_bytes()


def on_files(files, config):
    files.append(File.generated(config, CALCULATOR, content=_calculator()))
    style = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "code.css", content=style))
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, as_version=4)
        text, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        text = text.replace("](../docs/", "](../")
        for name, content in {f"{path.stem}.md": text, **resources["outputs"]}.items():
            files.append(File.generated(config, f"vignettes/{name}", content=content))


def _index_rows(page):
    """Yield a table row for each class and function that a page of the API documents."""
    for path in re.findall(r"^::: (\S+)", page, re.MULTILINE):
        found = pkgutil.resolve_name(path)
        paths = [f"{path}.{name}" for name in found.__all__] if inspect.ismodule(found) else [path]
        for each in paths:
            if callable(member := pkgutil.resolve_name(each)):
                name, summary = each.removeprefix("mrlreg."), inspect.getdoc(member).split("\n")[0]
                yield f"| [`{name}`][{each}] | {summary} |\n"


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri != "api.md":
        return markdown
    for topic in page.parent.children[1:]:
        text = topic.file.content_string
        markdown += f"\n\n## [{text.splitlines()[0].removeprefix('# ')}]({topic.file.src_uri})\n\n"
        markdown += "| name | purpose |\n| --- | --- |\n" + "".join(_index_rows(text))
    return markdown


def _typeset(formula):
    inline, latex = formula[1] == "span", html.unescape(formula[2]).strip()
    drawn = ziamath.Latex("\\textstyle " * inline + latex, size=FORMULA_PIXELS, inline=inline)
    if "\\" in "".join(drawn.element.itertext()):
        raise ValueError(f"A command is unknown in the formula {latex}")
    svg = drawn.svgxml()
    top, height = map(float, svg.get("viewBox").split()[1::2])
    if height > MOST_LINES * FORMULA_PIXELS:
        raise ValueError(f"A bracket has stretched too far in the formula {latex}")
    svg.attrib |= {"role": "img", "aria-label": latex}
    svg.set("style", f"vertical-align: {-top - height:.1f}px")
    return f'<{formula[1]} class="formula">{ElementTree.tostring(svg, "unicode")}</{formula[1]}>'


def on_page_content(content, **_):
    """Draw each formula as SVG, which needs no script, no network and no font of the reader's."""
    return FORMULA.sub(_typeset, content)
