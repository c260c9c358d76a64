"""Running code cells as a reader's notebook would."""

import base64
import io
import os
import re
import textwrap
from contextlib import contextmanager

import nbformat
from jupyter_client import KernelManager
from nbconvert.preprocessors import ExecutePreprocessor
from PIL import Image

# A palette of this size keeps a plot's look, at about half its bytes.
COLOURS = 256
# The characters that fit in a line of output on the site.
WIDTH = 100
# One kernel serves all documents, to save its imports, so each starts by clearing the names.
SETUP = f"""
import pandas
pandas.set_option("display.max_columns", 30)
pandas.set_option("display.width", {WIDTH})
%reset -f
"""


def _with_palette(png):
    image, file = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(
        file, "png", optimize=True
    )
    return base64.b64encode(file.getvalue()).decode()


def _kept(outputs, count):
    """Leave out progress bars, the paths in warnings, and the shared kernel's count of cells."""
    for output in outputs:
        if "execution_count" in output:
            output.execution_count = count
        if output.get("name") == "stderr":
            found = re.findall(r"\w+Warning: .*", output.text)
            output.text = "".join(textwrap.fill(text, WIDTH) + "\n" for text in found)
            if not output.text:
                continue
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = _with_palette(output.data["image/png"])
            output.data["text/plain"] = "<Figure>"
        yield output


@contextmanager
def kernel():
    """Yield a function that gives a notebook fresh outputs, in place."""
    manager = KernelManager()
    # Any other backend would keep the plots out of the outputs.
    manager.start_kernel(env={key: os.environ[key] for key in os.environ if key != "MPLBACKEND"})

    def execute(notebook):
        runner = ExecutePreprocessor(timeout=600, record_timing=False, coalesce_streams=True)
        runner.preprocess(notebook, km=manager)
        runner.kc.stop_channels()

    def run(notebook):
        execute(as_notebook([SETUP]))
        execute(notebook)
        notebook.metadata.language_info = {"name": "python"}
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = list(_kept(cell.outputs, cell.execution_count))

    try:
        yield run
    finally:
        manager.shutdown_kernel()


def as_notebook(sources):
    """Return a notebook with a cell for each piece of code."""
    return nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(each) for each in sources])


def text_of(output):
    """Return what an output prints."""
    return output.get("text", output.get("data", {}).get("text/plain", ""))
