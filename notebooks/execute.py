"""Run every notebook in an empty folder. With --store, keep the outputs."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    if "--store" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path.name} ran")
