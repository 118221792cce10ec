"""How time and iterations grow with the cells, the steps and the ranks. compare.py runs these."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import Rows, in_turn, ours

ITERATIVE = ("--solver", "iterative")


def ranks(args: argparse.Namespace) -> Rows:
    yield ["mesh", "k", "cells", "seconds on one rank", "on two", "ratio", "target"]
    for mesh, n, k in (("square", 128, 2), ("cube", 16, 1)):
        n //= 8 if args.quick else 1
        one, two = in_turn([ours(mesh, n, k, *ITERATIVE, ranks=r) for r in (1, 2)], args.repeats)
        ratio = two["seconds"] / one["seconds"]
        yield [f"`{mesh}`", k, one["cells"], one["seconds"], two["seconds"], ratio, 0.6]


def tenfold(args: argparse.Namespace) -> Rows:
    yield ["problem", "from", "to", "seconds", "MB", "time ratio", "for a factor of 10", "target"]
    for mesh, k, sizes in (("square", 2, (64, 202)), ("cube", 1, (10, 22))):
        runs = [ours(mesh, n // 5 if args.quick else n, k, *ITERATIVE) for n in sizes]
        small, large = in_turn(runs, args.repeats)
        ratio = large["seconds"] / small["seconds"]
        figures = [small["cells"], large["cells"], large["seconds"], large["peak_mb"], ratio]
        scaled = 10 * ratio * small["cells"] / large["cells"]
        yield [f"cells of `{mesh}`, k = {k}", *figures, scaled, 12]
    steps = (5, 50) if args.quick else (100, 1000)
    few, many = in_turn([ours("square", 12, 2, "--steps", count) for count in steps], args.repeats)
    ratio = many["seconds"] / few["seconds"]
    yield ["steps of a cavity, k = 2", *steps, many["seconds"], many["peak_mb"], ratio, ratio, 12]


def iterations(args: argparse.Namespace) -> Rows:
    yield ["mesh", "k", "cells", "iterations on one rank", "on four"]
    cases: list[tuple[str, object, int, int]] = [
        ("triangles stretched 100 to 1", "stretched", 2 if args.quick else 8, 2),
        ("tetrahedra flattened 100 to 1", "layers", 1 if args.quick else 2, 1),
        ("tetrahedra stretched into needles, 100 to 1", "needles", 2 if args.quick else 10, 1),
        ("tetrahedra flattened 100 to 1, in a thin gap", "gap", 2 if args.quick else 10, 1),
        ("the same", "gap", 2 if args.quick else 6, 2),
        *((f"`{path.name}`", path, 0, 1) for path in args.meshes),
    ]
    for title, mesh, n, k in cases:
        found = [ours(mesh, n, k, *ITERATIVE, "--flow", "stirred", ranks=r)() for r in (1, 4)]
        counts = (run["iterations"] if run["solver"] == "iterative" else "stalls" for run in found)
        yield [title, k, found[0]["cells"], *counts]


def _write_cube(path: Path, n: int) -> None:
    """Six tetrahedra in each of n³ cubes, as a Gmsh file."""
    at = np.arange((n + 1) ** 3).reshape(n + 1, n + 1, n + 1)
    steps = np.array(at.strides) // at.itemsize
    orders = [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
    paths = np.array([[0, *steps[list(order)].cumsum()] for order in orders])
    cells = 1 + (at[:-1, :-1, :-1].reshape(-1, 1, 1) + paths).reshape(-1, 4)
    with path.open("w") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{at.size}\n")
        points = np.indices(at.shape).reshape(3, -1).T / n
        np.savetxt(file, np.column_stack([1 + at.ravel(), points]), "%d %.17g %.17g %.17g")
        file.write(f"$EndNodes\n$Elements\n{len(cells)}\n")
        np.savetxt(file, np.column_stack([1 + np.arange(len(cells)), cells]), "%d 4 0 %d %d %d %d")
        file.write("$EndElements\n")


def parts(args: argparse.Namespace) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        _write_cube(path := Path(folder, "cube.msh"), 3 if args.quick else 16)
        options = (*ITERATIVE, "--flow", "stirred", "--log", "--write")
        found = in_turn([ours(path, 0, 1, *options, ranks=r) for r in (1, 2)], args.repeats)
    yield [f"{found[0]['cells']:,} tetrahedra, k = 1", "seconds on one rank", "on two"]
    for title, key in {
        "reading the mesh, and dealing it out": "mesh_seconds",
        "the whole solve": "seconds",
        "of which, setting up the preconditioner": "set_up_seconds",
        "of which, iterating": "facet_seconds",
        "of which, on the coarse level": "coarse_seconds",
        "writing the results": "write_seconds",
    }.items():
        yield [title, *(run[key] for run in found)]
