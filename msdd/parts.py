"""The parts from which a `msdd.Method` is put together, each a small frozen dataclass."""

from msdd.coarse.eigensolvers import AutomaticEigensolver, Slepc, Subspace
from msdd.coarse.m_forms import Abstract, GenEO
from msdd.coarse.partitions import Cubic, Linear, Multiscale
from msdd.coarse.selection import Threshold
from msdd.coarse.spaces import NoCoarseSpace, Nodal, Spectral
from msdd.decomposition.patches import AutomaticPatches, CoarseGrid, GraphAgglomerates
from msdd.solver.cycles import Additive, V

__all__ = [
    "Abstract",
    "Additive",
    "AutomaticEigensolver",
    "AutomaticPatches",
    "CoarseGrid",
    "Cubic",
    "GenEO",
    "GraphAgglomerates",
    "Linear",
    "Multiscale",
    "NoCoarseSpace",
    "Nodal",
    "Slepc",
    "Spectral",
    "Subspace",
    "Threshold",
    "V",
]
