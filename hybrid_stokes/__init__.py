"""Mass-conserving, pressure-robust HHO and HDG schemes for Stokes flow in FEniCSx."""

import importlib as _importlib
import typing as _typing

from .support import environment as _environment

if _typing.TYPE_CHECKING:
    from . import schemes
    from .cli.load import load
    from .mesh.families import family_mesh
    from .mesh.mesh import Mesh
    from .mesh.read import read_mesh
    from .method.scheme import Scheme
    from .physics.boundary import FlowRate, Periodic, Pressure, Slip, Traction, Velocity
    from .physics.exact import ExactFlow
    from .physics.regions import Region
    from .problem import NavierStokesProblem, StokesProblem
    from .solution import Solution
    from .support.errors import InputError, SolveError
    from .verification.check import check
    from .verification.convergence import convergence

__version__ = "0.1.0"

__all__ = [
    "ExactFlow",
    "FlowRate",
    "InputError",
    "Mesh",
    "NavierStokesProblem",
    "Periodic",
    "Pressure",
    "Region",
    "Scheme",
    "Slip",
    "Solution",
    "SolveError",
    "StokesProblem",
    "Traction",
    "Velocity",
    "check",
    "convergence",
    "family_mesh",
    "load",
    "read_mesh",
    "schemes",
]

_environment.start_mpi()

# Each name is imported on first use, so that the command can set up BLAS and PETSc beforehand.
_MODULES = {
    "ExactFlow": "physics.exact",
    "FlowRate": "physics.boundary",
    "InputError": "support.errors",
    "Mesh": "mesh.mesh",
    "NavierStokesProblem": "problem",
    "Periodic": "physics.boundary",
    "Pressure": "physics.boundary",
    "Region": "physics.regions",
    "Scheme": "method.scheme",
    "Slip": "physics.boundary",
    "Solution": "solution",
    "SolveError": "support.errors",
    "StokesProblem": "problem",
    "Traction": "physics.boundary",
    "Velocity": "physics.boundary",
    "check": "verification.check",
    "convergence": "verification.convergence",
    "family_mesh": "mesh.families",
    "load": "cli.load",
    "read_mesh": "mesh.read",
    "schemes": "schemes",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _MODULES[name] != "support.errors":
        _environment.require_environment()
    module = _importlib.import_module(f".{_MODULES[name]}", __name__)
    globals()[name] = module if name == "schemes" else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
