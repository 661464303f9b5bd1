"""The benchmark's command line."""

import argparse
import platform
import re
import sys
from pathlib import Path

from mpi4py import MPI

from benchmarks.cases import CASES
from benchmarks.compare import compare
from msdd import MsddError


def main() -> int:
    """Run the chosen cases and print a table for each."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Time msdd and other solvers on one core."
    )
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--spe10", type=Path, metavar="FILE", help="SPE10 model 2's spe_perm.dat")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the fastest of")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if MPI.COMM_WORLD.size > 1:
        parser.error("the benchmark runs on one core: start it without mpiexec")

    print(f"One core of {_processor()}; the fastest of {arguments.repeats} runs")
    for name in arguments.case or CASES:
        case = CASES[name]
        try:
            system = case.build(arguments)
            print(f"\n{case.title}: {system.b.size:,} unknowns", flush=True)
            print(compare(system, case.peers, repeats=arguments.repeats), flush=True)
        except MsddError as error:
            print(f"{name}: {error}", file=sys.stderr)
            return 1
    return 0


def _processor() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return model[1] if model else platform.machine()
