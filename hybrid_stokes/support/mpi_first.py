"""A script that lets `import dolfinx` and `import petsc4py` come first, in the environment of the
Python that runs it.

The DOLFINx wheel finds libmpi only once mpi4py has loaded it. So a .pth file has that done just
before PETSc is loaded; a Python that never imports PETSc never starts MPI.
"""

import os
import sysconfig
from pathlib import Path

# A .pth file runs only single lines that begin with "import". The finder finds nothing itself.
_HOOK = (
    "import sys, types; sys.meta_path.insert(0, types.SimpleNamespace(find_spec="
    "lambda name, *_, **__: (__import__('mpi4py.MPI') and None) if name == 'petsc4py.lib' else None"
    "))\n"
)


def install(site_packages: Path) -> None:
    """In one step, since the ranks of a job may all do this while others start."""
    draft = site_packages / f"mpi-first.{os.urandom(6).hex()}"
    draft.write_text(_HOOK)
    draft.replace(site_packages / "mpi-first.pth")


if __name__ == "__main__":
    install(Path(sysconfig.get_path("purelib")))
