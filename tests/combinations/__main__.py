"""python -m tests.combinations FIRST LAST [--shrink] [name=value ...], also under mpirun."""

import argparse
import json
import sys
import time
from collections import Counter
from dataclasses import asdict, replace

from mpi4py import MPI

from .checks import FAULTS, draw, verdict


def shrunk(seed, f, kind):
    """Make one feature after another plain, for as long as the verdict stays."""
    for name in [*asdict(f)][1:] * 2:
        plainer = f.without(name)
        if plainer != f and plainer.is_fair and verdict(seed, plainer)[0] == kind:
            f = plainer
    return f


def feature(text):
    name, value = text.split("=")
    return name, value if value[0].isalpha() and value != "null" else json.loads(value)


def say(*words):
    if MPI.COMM_WORLD.rank == 0:
        print(*words, flush=True)


def main():
    parser = argparse.ArgumentParser(description="Judge the combinations of a range of seeds.")
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("features", nargs="*", type=feature, help="name=value, for every seed")
    parser.add_argument("--shrink", action="store_true", help="find the least that shows a fault")
    given, counts = parser.parse_intermixed_args(), Counter()
    for seed in range(given.first, given.last + 1):
        f, begun = replace(draw(seed), **dict(given.features)), time.perf_counter()
        kind, why = verdict(seed, f)
        counts[kind] += 1
        say(seed, kind, f"[{time.perf_counter() - begun:.1f} s]", f, why and f"| {why}")
        if given.shrink and kind in FAULTS and f.check != "resume":
            f = shrunk(seed, f, kind)
            say("   shrunk:", f, "|", verdict(seed, f)[1])
    say(dict(counts))
    return int(any(counts[kind] for kind in FAULTS))


sys.exit(main())
