"""The benchmark's command line."""

import argparse
import platform
import re
import sys
from pathlib import Path

from mpi4py import MPI

from benchmarks.cases import CASES
from benchmarks.chart import draw
from benchmarks.compare import compare, first_use
from benchmarks.peers import all_peers
from msdd import MsddError


def main() -> int:
    """Run the chosen cases and print a table for each."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Time msdd and other solvers on one core."
    )
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--peer", action="append", help="a peer's name, as printed; default: all")
    parser.add_argument("--spe10", type=Path, metavar="FILE", help="SPE10 model 2's spe_perm.dat")
    parser.add_argument("--ketton", type=Path, metavar="FILE", help="the image of Ketton")
    parser.add_argument("--moved", action="store_true", help="move the grids' points")
    parser.add_argument("--repeats", type=int, default=2, help="runs to take the fastest of")
    parser.add_argument(
        "--patience",
        type=float,
        default=10,
        help="stop a peer that takes so many seconds more than the best",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random media")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the cells along a side")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios")
    arguments = parser.parse_args()
    if arguments.repeats < 1 or arguments.patience < 1:
        parser.error("--repeats and --patience must be at least 1")
    if MPI.COMM_WORLD.size > 1:
        parser.error("the benchmark runs on one core: start it without mpiexec")

    print(f"One core of {_processor()}; the fastest of {arguments.repeats} runs")
    print(f"msdd's first use, left out below: {first_use():.1f} s")
    results, status = {}, 0
    for name in arguments.case or CASES:
        case = CASES[name]
        try:
            system = case.build(arguments)
            print(f"\n{case.title}: {system.b.size:,} unknowns", flush=True)
            peers = all_peers(system, system.V.mesh.topology.dim)
            peers = [peer for peer in peers if peer.name in (arguments.peer or [peer.name])]
            results[case] = compare(
                system, peers, repeats=arguments.repeats, patience=arguments.patience
            )
            print(results[case], flush=True)
        except MsddError as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 1
    if arguments.plot and results:
        draw(results, arguments.plot)
    return status


def _processor() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return model[1] if model else platform.machine()
