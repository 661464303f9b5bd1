"""The parts from which a `msdd.Method` is put together, each a small frozen dataclass."""

from msdd.coarse.eigensolvers import AutomaticEigensolver, Slepc, Subspace
from msdd.coarse.m_forms import Abstract, GenEO
from msdd.coarse.partitions import Cubic, EnergyMinimising, Linear, Multiscale, Oscillatory
from msdd.coarse.selection import Count, Dimension, Gap, Threshold
from msdd.coarse.spaces import NoCoarseSpace, Nodal, Spectral
from msdd.coarse.weighted import Weighted
from msdd.decomposition.patches import AutomaticPatches, CoarseGrid, GraphAgglomerates
from msdd.decomposition.subdomains import Boxes, GrownCells, PatchInteriors
from msdd.solver.cycles import Additive, Hybrid, V
from msdd.solver.strong_links import StrongLinks

__all__ = [
    "Abstract",
    "Additive",
    "AutomaticEigensolver",
    "AutomaticPatches",
    "Boxes",
    "CoarseGrid",
    "Count",
    "Cubic",
    "Dimension",
    "EnergyMinimising",
    "Gap",
    "GenEO",
    "GraphAgglomerates",
    "GrownCells",
    "Hybrid",
    "Linear",
    "Multiscale",
    "NoCoarseSpace",
    "Nodal",
    "Oscillatory",
    "PatchInteriors",
    "Slepc",
    "Spectral",
    "StrongLinks",
    "Subspace",
    "Threshold",
    "V",
    "Weighted",
]
