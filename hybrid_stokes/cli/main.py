"""The `hybrid-stokes` command: its arguments, its one voice, and its exit status.

A command is a module with two functions. `add_parser(commands)` adds its parser and returns it.
`run(args)` is collective, and returns the JSON document and the text of its report; it never
prints. Such a module imports NumPy, PETSc and the rest of the package only inside `run`, since
they must not load before this module has set them up.
"""

import argparse
import contextlib
import io
import json
import re
import sys
from collections.abc import Sequence
from typing import NoReturn, TextIO

from .. import __version__
from ..support import environment
from ..support.errors import InputError
from ..support.text import match_name
from . import check, convergence, init, mesh, petsc_options, probe, process, reproduce, solve

COMMANDS = [solve, convergence, probe, mesh, check, reproduce, init]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `argv`, the process is ours to set up."""
    if argv is None:
        environment.use_one_thread()
        process.heed_termination()
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        environment.require_mpi()
    except InputError as error:
        with contextlib.suppress(InputError):
            if answer := _request(words)[2]:  # --help and --version need no MPI
                if environment.launcher()[2] == 0:
                    print(answer)
                return 0
        return process.end_alone(error)
    from mpi4py import MPI

    comm = MPI.COMM_WORLD.Dup()
    try:
        _run(words, own_process=argv is None)
    except (Exception, KeyboardInterrupt) as error:
        return process.end_together(error, comm)
    else:
        return process.end_together(None, comm)
    finally:
        comm.Free()


def _request(argv: list[str]) -> tuple[argparse.Namespace, dict[str, str | None], str]:
    """Our arguments, PETSc's options, and the text of --help or --version if that is all."""
    ours, for_petsc = petsc_options.split(argv)
    args = argparse.Namespace()
    # --help and --version print and exit; take their text, so that one rank can show it.
    with contextlib.redirect_stdout(io.StringIO()) as answer, contextlib.suppress(SystemExit):
        args = _parse(ours or ["--help"], for_petsc)
    return args, for_petsc, answer.getvalue().rstrip()


def _run(argv: list[str], own_process: bool) -> None:
    args, for_petsc, answer = _request(argv)
    if answer:
        _show(answer, sys.stdout)
        return
    args.command_line = ["hybrid-stokes", *argv]
    stdout = process.take_over(only_our_output=args.json) if own_process else sys.stdout
    petsc_options.start_petsc(for_petsc)
    environment.require_environment()
    if own_process:
        process.heed_termination_at_once()
    document, text = args.run(args)
    _show(json.dumps(document, indent=2) if args.json else text, stdout)


def _show(text: str, stream: TextIO) -> None:
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(text, file=stream, flush=True)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def _parse(argv: list[str], for_petsc: dict[str, str | None]) -> argparse.Namespace:
    parser = _Parser(
        prog="hybrid-stokes",
        description="Solve Stokes and Navier-Stokes flow, with schemes that conserve mass exactly.",
        epilog="Runs under mpirun too. Exit status: 0 done, 1 failed, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        command = module.add_parser(commands)
        command.add_argument("--json", action="store_true", help="print one JSON document only")
        command.set_defaults(run=module.run)
        command.allow_abbrev = False
    if not argv[0].startswith("-"):
        argv = [match_name(argv[0], commands.choices, "command"), *argv[1:]]
    command = commands.choices.get(argv[0], parser)
    flags = [*re.findall(r"--[a-z-]+", command.format_usage()), "--help"]
    for name in for_petsc:
        if f"-{name}" in flags:
            raise InputError(f"{name} needs two dashes: -{name}. One dash is for PETSc's options.")
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        if unknown[0].startswith("-"):
            match_name(unknown[0].partition("=")[0], flags, "option")
        command.error(f"unexpected argument {unknown[0]!r}")
    return args
