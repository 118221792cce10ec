"""Each solver's error against its time, over its degrees and some meshes."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from contestants import ngsolve_hdg, taylor_hood
from matplotlib.figure import Figure
from measure import PAGE, Figures, Rows, Run, in_turn, ours

#: For each dimension and H1 order, the cells a side.
SIZES = {2: {2: (24, 64), 3: (16, 48), 5: (8, 28)}, 3: {2: (4, 8), 3: (3, 5), 4: (2, 4)}}
QUICK = {2: {2: (4, 8)}, 3: {2: (2, 3)}}
TITLES = {"mild": "the pressure is mild", "paper": "the pressure dominates"}
ERROR = "velocity_h1_error"

#: The runs of each solver at each order.
type Panel = dict[str, dict[int, list[Figures]]]


def _runs(
    args: argparse.Namespace, dim: int, flow: str, order: int, n: int
) -> Iterator[tuple[str, Run]]:
    yield "hybrid_stokes", ours({2: "square", 3: "cube"}[dim], n, order - 1, "--flow", flow)
    yield "DOLFINx Taylor-Hood", taylor_hood(dim, n, order, flow)
    if dim == 2:
        yield "NGSolve HDG", ngsolve_hdg(args, n, order, flow)


def curves(args: argparse.Namespace) -> Rows:
    yield ["flow", "solver", "least error", "its seconds", "its order", "its cells a side"]
    panels: dict[tuple[int, str], Panel] = {}
    for dim, orders in (QUICK if args.quick else SIZES).items():
        for flow in TITLES:
            panel = panels[dim, flow] = {}
            for order, sizes in orders.items():
                for n in sizes:
                    names, runs = zip(*_runs(args, dim, flow, order, n), strict=True)
                    for name, figures in zip(names, in_turn(runs, args.repeats), strict=True):
                        figures.update(order=order, n=n)
                        panel.setdefault(name, {}).setdefault(order, []).append(figures)
            for name, by_order in panel.items():
                best = min((runs[-1] for runs in by_order.values()), key=lambda run: run[ERROR])
                yield [f"{dim}D, {flow}", name, *map(best.get, (ERROR, "seconds", "order", "n"))]
    _plot(panels, PAGE.with_name("error-time.png") if args.docs else args.picture)


def _plot(panels: dict[tuple[int, str], Panel], path: Path) -> None:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for axes, ((dim, flow), panel) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for number, (name, by_order) in enumerate(panel.items()):
            for count, (order, runs) in enumerate(by_order.items()):
                seconds, errors = ([run[key] for run in runs] for key in ("seconds", ERROR))
                style = f"C{number}{'os^'[number]}-"
                axes.loglog(seconds, errors, style, label=None if count else name)
                where = {"xytext": (5, -3), "textcoords": "offset points", "color": f"C{number}"}
                axes.annotate(str(order), (seconds[-1], errors[-1]), **where)
        axes.set(title=f"{dim}D, {TITLES[flow]}", xlabel="seconds on one core")
        axes.set_ylabel("H1 error of the velocity")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)
