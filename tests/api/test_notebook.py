"""The example notebook runs, and recovers its known Earth."""

import re
import sys
from pathlib import Path

import nbclient
import nbformat
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

NOTEBOOK = Path(__file__).parents[2] / "examples/notebook.ipynb"


class ThisPython(AsyncKernelManager):
    """Whatever kernels the machine has registered."""

    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


def test_notebook_goes_from_obspy_objects_through_a_branch_to_a_map(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_manager_class=ThisPython)
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    outputs = notebook.cells[-1].outputs
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert float(re.search(r"truth at (\S+)\.", "".join(output.get("text", "") for output in outputs))[1]) > 0.7
