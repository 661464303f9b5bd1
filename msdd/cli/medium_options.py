"""The arguments that choose a medium, for every command that takes one."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

from msdd.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

    from msdd.media import Medium


def add_to(parser: argparse.ArgumentParser) -> None:
    """Add FILE, --shape, --cell-size and --layers."""
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="permeabilities: a .npy array indexed [y, x] or [z, y, x], or text in the SPE10 "
        "layout; either may be gzipped (default: generated channels and inclusions)",
    )
    parser.add_argument(
        "--shape",
        type=_per_axis(int, "whole numbers, such as 60,220,85"),
        metavar="NX,NY[,NZ]",
        help="cells along each axis; text needs it (default: the array's, or 128,128 if generated)",
    )
    parser.add_argument(
        "--cell-size",
        type=_per_axis(float, "numbers, such as 20,10,2"),
        metavar="DX,DY[,DZ]",
        help="a cell's extent along each axis, in any one unit (default: 1,1,1)",
    )
    parser.add_argument(
        "--layers",
        type=_layers,
        metavar="FIRST[:LAST]",
        help="keep these layers along z, counted from 1, both ends included (default: all)",
    )


def load(arguments: argparse.Namespace, comm: MPI.Comm) -> Medium:
    """Make the medium on one rank and give it, or the error, to all."""
    from msdd.decomposition.exchange import together

    with together(comm):
        medium = _make(arguments) if comm.rank == 0 else None
    return comm.bcast(medium)


def _make(arguments: argparse.Namespace) -> Medium:
    from msdd import media

    if arguments.file is not None:
        medium = media.read(arguments.file, shape=arguments.shape)
    elif arguments.shape is not None:
        medium = media.channels_and_inclusions(arguments.shape)
    else:
        medium = media.channels_and_inclusions()
    if arguments.layers is not None:
        medium = medium.layers(*arguments.layers)
    if arguments.cell_size is not None:
        if len(arguments.cell_size) == 2 and medium.shape[2] > 1:
            raise InputError(f"--cell-size needs DX,DY,DZ for a field of {medium.shape[2]} layers")
        dx, dy, dz = (*arguments.cell_size, 1.0)[:3]
        medium = replace(medium, cell_size=(dx, dy, dz))
    return medium


def _per_axis(kind: Callable[[str], float], example: str) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(kind(word) for word in text.lower().replace("x", ",").split(","))
        except ValueError:
            values = ()
        if len(values) not in (2, 3) or not all(0 < value < inf for value in values):
            raise argparse.ArgumentTypeError(f"{text!r} is not two or three positive {example}")
        return values

    return parse


def _layers(text: str) -> tuple[int, int]:
    first, colon, last = text.partition(":")
    try:
        return int(first), int(last if colon else first)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a layer or a range of layers, such as 85 or 36:45"
        ) from None
