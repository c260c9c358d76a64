"""An MkDocs hook that runs the notebooks in vignettes/ and adds them to the site."""

from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor

NOTEBOOKS = sorted((Path(__file__).parent.parent / "vignettes").glob("*.ipynb"))


def on_config(config):
    config.nav.insert(1, {"Vignettes": [f"vignettes/{path.stem}.md" for path in NOTEBOOKS]})


def on_files(files, config):
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, as_version=4)
        ExecutePreprocessor(timeout=600).preprocess(notebook)
        text, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        for name, content in {f"{path.stem}.md": text, **resources["outputs"]}.items():
            files.append(File.generated(config, f"vignettes/{name}", content=content))
