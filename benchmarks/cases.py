"""The problems. To add one, write a function that builds its `System` and list it in `CASES`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace

from benchmarks.peers import Peer, boomeramg
from benchmarks.system import System
from msdd import InputError, media
from msdd.flow import Domain, PressureDrop


@dataclass(frozen=True)
class Case:
    """A problem, and the peers with the settings that suit it."""

    title: str
    build: Callable[[Namespace], System]
    peers: tuple[Peer, ...]


def _spe10_slab(arguments: Namespace) -> System:
    if arguments.spe10 is None or not arguments.spe10.is_file():
        raise InputError(
            "this case needs spe_perm.dat, the permeabilities of SPE10 model 2, which msdd does "
            "not ship: make bench SPE10=/path/to/spe_perm.dat"
        )
    medium = media.read(arguments.spe10, shape=(60, 220, 85)).layers(36, 45)
    flow = PressureDrop(Domain(replace(medium, cell_size=(20.0, 10.0, 2.0))), "y")
    return System.assemble(flow.a, flow.L, flow.bcs)


CASES = {
    "spe10-slab": Case(
        "SPE10 model 2, layers 36:45, flow along y", _spe10_slab, (boomeramg(threshold=0.5),)
    ),
}
