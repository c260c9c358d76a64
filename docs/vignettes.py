"""An MkDocs hook that adds the notebooks in vignettes/, and the colours of code, to the site.

As a script it runs the notebooks and stores their outputs. With --check it stores nothing, and
fails if one raises an error, or no longer gives the stored kinds of output and numbers.
"""

import base64
import io
import itertools
import math
import re
import sys
import textwrap
from decimal import Decimal
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from PIL import Image
from pygments.formatters import HtmlFormatter

NOTEBOOKS = sorted((Path(__file__).parent.parent / "vignettes").glob("*.ipynb"))
# A palette of this size keeps a plot's look, at a third of its bytes.
COLOURS = 64
# The characters that fit in a line of output on the site.
WIDTH = 100
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def on_config(config):
    config.nav.insert(1, {"Vignettes": [f"vignettes/{path.stem}.md" for path in NOTEBOOKS]})


def on_files(files, config):
    style = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "code.css", content=style))
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, as_version=4)
        text, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        for name, content in {f"{path.stem}.md": text, **resources["outputs"]}.items():
            files.append(File.generated(config, f"vignettes/{name}", content=content))


def _with_palette(png):
    image, file = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(
        file, "png", optimize=True
    )
    return base64.b64encode(file.getvalue()).decode()


def _kept(outputs):
    """Leave out progress bars, and the paths in warnings."""
    for output in outputs:
        if output.get("name") == "stderr":
            found = re.findall(r"\w+Warning: .*", output.text)
            output.text = "".join(textwrap.fill(text, WIDTH) + "\n" for text in found)
            if not output.text:
                continue
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = _with_palette(output.data["image/png"])
        yield output


def run(path):
    """Return the notebook with fresh outputs."""
    notebook = nbformat.read(path, as_version=4)
    ExecutePreprocessor(timeout=600, record_timing=False, coalesce_streams=True).preprocess(
        notebook
    )
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(_kept(cell.outputs))
    return notebook


def _outputs(notebook):
    """Yield each output's kinds, and its text. Pixels differ between machines."""
    for cell in notebook.cells:
        for each in cell.get("outputs", []):
            data = each.get("data", {})
            yield sorted(data), each.get("text", data.get("text/plain", ""))


def _is_same_number(first, second):
    """Allow for the rounding of the last digit shown, and for another machine's arithmetic."""
    unit = 10.0 ** max(Decimal(number).as_tuple().exponent for number in (first, second))
    return math.isclose(float(first), float(second), rel_tol=1e-4, abs_tol=1.01 * unit * (unit < 1))


def stale_output(fresh, stored):
    """Return the first stored output whose kinds or numbers are not the fresh ones, or None."""
    for (kinds, text), (old_kinds, old_text) in itertools.zip_longest(
        _outputs(fresh), _outputs(stored), fillvalue=(None, "")
    ):
        new, old = NUMBER.findall(text), NUMBER.findall(old_text)
        if kinds != old_kinds or len(new) != len(old) or not all(map(_is_same_number, new, old)):
            return f"{old_text}\nis now\n{text}"
    return None


if __name__ == "__main__":
    for path in NOTEBOOKS:
        fresh = run(path)
        if "--check" not in sys.argv:
            nbformat.write(fresh, path)
        elif change := stale_output(fresh, nbformat.read(path, as_version=4)):
            raise SystemExit(f"{path.name} is stale:\n{change}\nRun: python docs/vignettes.py")
