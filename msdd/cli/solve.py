"""``msdd solve``: the effective permeability of a medium."""

import argparse
import json
from contextlib import nullcontext
from typing import Any

from msdd.cli import medium_options
from msdd.cli.output import say, stdout_to_stderr

_DESCRIPTION = """\
Apply a unit pressure drop across a medium, with no flow through the other sides,
and print the effective permeability. A field one cell thick is solved in 2D."""

_EPILOG = """\
Options with one dash go to PETSc, for example -ksp_view, -ksp_monitor,
-ksp_rtol 1e-10 or -pc_msdd_threshold 0.3. Put them after FILE.

examples:
  msdd solve
  msdd solve --shape 32,32,32 --json
  msdd solve field.npy --flow y -ksp_monitor
  mpiexec -n 2 msdd solve spe_perm.dat --shape 60,220,85 --cell-size 20,10,2 \\
      --layers 36:45 --flow y"""


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command to the program's parser."""
    parser = commands.add_parser(
        "solve",
        help="find the effective permeability of a medium",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    medium_options.add_to(parser)
    parser.add_argument(
        "--flow", choices=("x", "y", "z"), default="x", help="direction of flow (default: x)"
    )
    parser.add_argument(
        "--model",
        choices=("pressure",),
        default="pressure",
        help="the equation: pressure is -div(k grad p) = 0 in Q1 elements (default: pressure)",
    )
    parser.add_argument(
        "--json",
        action="store_true",
        help="print one JSON object, and send all else to standard error",
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    with stdout_to_stderr() if arguments.json else nullcontext():
        result = _solve(arguments, verbose=not arguments.json)
    if arguments.json:
        say(json.dumps(result, indent=2))


def _solve(arguments: argparse.Namespace, *, verbose: bool) -> dict[str, Any]:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    medium = medium_options.load(arguments, comm)

    # After the medium, so that a mistake in the input is reported without this wait.
    from msdd.flow import Domain, PressureDrop
    from msdd.problem import LinearProblem

    flow = PressureDrop(Domain(medium, comm), arguments.flow)
    dofs = flow.V.dofmap.index_map.size_global
    if verbose:
        say(f"Medium: {arguments.file or 'generated channels and inclusions'}\n  {medium}")
        dimension = len(flow.domain.axes)
        say(f"Unit pressure drop along {arguments.flow}: {dofs:,} unknowns in {dimension}D\n")

    problem = LinearProblem(flow.a, flow.L, bcs=flow.bcs, petsc_options_prefix="")
    effective = flow.effective_permeability(problem.solve())
    report = problem.report
    if verbose:
        say(f"{report}\n")
        unit = medium.unit or ""
        say(f"Effective permeability along {arguments.flow}: {effective:.7g} {unit}".strip())
    return {
        "converged": report.converged,
        "iterations": report.iterations,
        "dofs": dofs,
        "effective_permeability": effective,
        "unit": medium.unit or None,
        "setup_seconds": report.setup_seconds,
        "solve_seconds": report.solve_seconds,
        "model": arguments.model,
        "flow": arguments.flow,
        "shape": medium.shape,
        "cell_size": medium.cell_size,
        "ranks": comm.size,
        "report": report.as_dict(),
    }
