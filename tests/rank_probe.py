"""Solves a few problems, and prints figures that must not depend on the number of ranks."""

import json

import numpy as np
from gallery import COMM, FAMILIES, channels, with_contrast

cases = {
    "default": (channels(), {}),
    "additive": (channels(), {"pc_msdd_cycle": "additive", "pc_msdd_coarse_cells": "8,8"}),
    "multiscale": (channels(name="channels-and-islands"), {"pc_msdd_partition": "multiscale"}),
    "three levels": (channels(), {"pc_msdd_levels": 3}),
    "four patches": (channels(), {"pc_msdd_coarse_cells": "1,1"}),
    "plate": (FAMILIES["plate"](), {}),
    "3D": (FAMILIES["Q1 3D"](), {}),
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
