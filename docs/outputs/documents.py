"""Where a vignette and a page keep their outputs.

Pixels differ between machines, so a plot is stored but not compared.
"""

import base64
import re

import nbformat

from .running import as_notebook, text_of

# A page's example, and the output that follows it.
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n(.*?)```\n)?", re.DOTALL)
FIGURE = re.compile(r"!\[[^\]]*\]\(([^)]+\.png)\)")


class Vignette:
    """A notebook, which holds its own outputs."""

    def __init__(self, path):
        self.path, self._notebook = path, nbformat.read(path, as_version=4)

    def prose(self):
        return "\n".join(cell.source for cell in self._notebook.cells if cell.cell_type != "code")

    def outputs(self):
        outputs = (each for cell in self._notebook.cells for each in cell.get("outputs", []))
        return [(sorted(each.get("data", {})), text_of(each)) for each in outputs]

    def refresh(self, run):
        run(self._notebook)

    def write(self):
        nbformat.write(self._notebook, self.path)


class Page:
    """A Markdown page. A text block holds the output of the python block before it, and the next
    image link names the file of its plot."""

    def __init__(self, path):
        self.path, self._text = path, path.read_text("utf-8")
        linked = (path.parent / name for name in FIGURE.findall(self._text))
        self._plots = {file: file.read_bytes() for file in linked if file.exists()}

    def prose(self):
        return EXAMPLE.sub("", self._text)

    def outputs(self):
        texts = [("text", example[3] or "") for example in EXAMPLE.finditer(self._text)]
        return texts + [(file.name, "") for file in self._plots]

    def refresh(self, run):
        notebook = as_notebook([example[2] for example in EXAMPLE.finditer(self._text)])
        run(notebook)
        self._plots, cells = {}, (cell.outputs for cell in notebook.cells)
        self._text = EXAMPLE.sub(lambda example: self._answered(example, next(cells)), self._text)

    def _answered(self, example, outputs):
        printed = []
        for output in outputs:
            if png := output.get("data", {}).get("image/png"):
                link = FIGURE.search(self._text[example.end() :].split("```python")[0])
                if link is None:
                    raise SystemExit(f"{self.path.name} needs an image link after\n{example[1]}")
                self._plots[self.path.parent / link[1]] = base64.b64decode(png)
            else:
                printed += [line.rstrip() + "\n" for line in text_of(output).splitlines()]
        return example[1] + (f"\n```text\n{''.join(printed)}```\n" if printed else "")

    def write(self):
        self.path.write_text(self._text, "utf-8")
        for file, png in self._plots.items():
            file.write_bytes(png)
