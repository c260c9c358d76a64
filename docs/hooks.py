"""MkDocs hooks, which add the vignettes, the index of the API and typeset mathematics."""

import html
import inspect
import pkgutil
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from pygments.formatters import HtmlFormatter

NOTEBOOKS = sorted((Path(__file__).parent.parent / "vignettes").glob("*.ipynb"))
# What the extension arithmatex leaves for a script to typeset.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_config(config):
    config.nav.insert(1, {"Vignettes": [f"vignettes/{path.stem}.md" for path in NOTEBOOKS]})


def on_files(files, config):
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
    mathml = convert(
        html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline"
    )
    if "\\" in mathml:
        raise ValueError(f"A command is unknown in the formula {formula[2]}")
    return mathml


def on_page_content(content, **_):
    """Turn LaTeX into MathML, which a browser draws with no script and no network."""
    return FORMULA.sub(_typeset, content)
