"""Solves a few problems, and prints figures to compare between numbers of ranks."""

import json

import numpy as np
from gallery import COMM, FAMILIES, channels, with_contrast

HATS = {"pc_msdd_partition": "flattened"}
cases = {
    "hats": (channels(), HATS),
    "additive": (channels(), {"pc_msdd_cycle": "additive", "pc_msdd_coarse_cells": "8,8"}),
    "multiscale": (channels(name="channels-and-islands"), {"pc_msdd_partition": "multiscale"}),
    "three levels": (channels(), HATS | {"pc_msdd_levels": 3}),
    "four patches": (channels(), {"pc_msdd_coarse_cells": "1,1"}),
    "plate": (FAMILIES["plate"](), {"pc_msdd_partition": "cubic"}),
    "3D": (FAMILIES["Q1 3D"](), HATS),
    "cores": (channels(), {}),
    "cores, three levels": (channels(), {"pc_msdd_levels": 3}),
    "cores, plate": (FAMILIES["plate"](), {"pc_msdd_patches": "cores"}),
    "cores, 3D": (FAMILIES["Q1 3D"](), {}),
}
figures = {}
for name, (case, options) in cases.items():
    list(with_contrast(case, [1e4]))
    problem = case.problem(ksp_rtol=1e-10, **options)
    u = problem.solve()
    owned = case.V.dofmap.index_map.size_local
    x = case.V.tabulate_dof_coordinates()[:owned]
    values = np.concatenate(COMM.allgather(u.x.array[:owned]))
    order = np.lexsort(np.concatenate(COMM.allgather(x)).round(8).T)
    figures[name] = {
        "iterations": problem.report.iterations,
        "dimension": problem.report.levels[1].dofs,
        "solution": values[order].tolist(),
    }
if COMM.rank == 0:
    print(json.dumps(figures))
