"""The parts from which a `msdd.Method` is put together, each a small frozen dataclass."""

from msdd.coarse.partition.partitions import (
    Cubic,
    EnergyMinimising,
    Flattened,
    Linear,
    Multiscale,
    Oscillatory,
)
from msdd.coarse.spaces import NoCoarseSpace, Nodal, Spectral
from msdd.coarse.spectral.eigensolvers import AutomaticEigensolver, Slepc, Subspace
from msdd.coarse.spectral.m_forms import Abstract, GenEO
from msdd.coarse.spectral.selection import Count, Dimension, Gap, Threshold
from msdd.coarse.spectral.weighted import Weighted
from msdd.decomposition.patches import AutomaticPatches, CoarseGrid, Cores, GraphAgglomerates
from msdd.decomposition.subdomains import Boxes, GrownCells, PatchInteriors
from msdd.solver.cycles import Additive, Amli, Hybrid, V, W
from msdd.solver.smoothers import GaussSeidel, Jacobi
from msdd.solver.strong_links import StrongLinks
from msdd.solver.updates import Adaptive, Keep, Rebuild, Refresh

__all__ = [
    "Abstract",
    "Adaptive",
    "Additive",
    "Amli",
    "AutomaticEigensolver",
    "AutomaticPatches",
    "Boxes",
    "CoarseGrid",
    "Cores",
    "Count",
    "Cubic",
    "Dimension",
    "EnergyMinimising",
    "Flattened",
    "Gap",
    "GaussSeidel",
    "GenEO",
    "GraphAgglomerates",
    "GrownCells",
    "Hybrid",
    "Jacobi",
    "Keep",
    "Linear",
    "Multiscale",
    "NoCoarseSpace",
    "Nodal",
    "Oscillatory",
    "PatchInteriors",
    "Rebuild",
    "Refresh",
    "Slepc",
    "Spectral",
    "StrongLinks",
    "Subspace",
    "Threshold",
    "V",
    "W",
    "Weighted",
]
