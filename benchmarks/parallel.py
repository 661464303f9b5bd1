"""Two threads and two ranks against one core: `python -m benchmarks.parallel --spe10 FILE`."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

WAYS = {"one core": (1, 1), "two threads": (1, 2), "two ranks": (2, 1)}


def measure(arguments: argparse.Namespace) -> None:
    """Print the seconds of set-up plus solve, the fastest of some runs."""
    from benchmarks.cases import CASES
    from benchmarks.compare import first_use, solve_with_msdd

    first_use()
    system = CASES[arguments.child].build(arguments)
    runs = [solve_with_msdd(system).seconds for _ in range(arguments.repeats)]
    if system.A.comm.rank == 0:
        print(min(runs))


def main() -> None:
    """Time each case in each way, in a process of its own."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.parallel", description=__doc__)
    parser.add_argument("--case", action="append", help="default: the three hard ones in 3D")
    parser.add_argument("--spe10", type=Path, metavar="FILE")
    parser.set_defaults(moved=False)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        measure(arguments)
        return
    for case in arguments.case or ["spe10", "anisotropy-3d", "elasticity-3d"]:
        seconds = {}
        for way, (ranks, threads) in WAYS.items():
            command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", __spec__.name]
            command += [*sys.argv[1:], "--child", case]
            environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
            seconds[way] = float(subprocess.check_output(command, env=environment))
        one = seconds["one core"]
        print(case, *(f"{w}: {t:.1f} s, x {one / t:.2f}" for w, t in seconds.items()), sep="\n  ")


if __name__ == "__main__":
    main()
