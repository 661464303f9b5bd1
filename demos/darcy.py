"""Water from an injection well to four producers, through a log-normal reservoir.

The velocity u and the pressure p solve

    mu / kappa u + grad p = 0,    div u = q,

where the source q is that of the wells, and no fluid crosses the boundary. In weak form: find a
Raviart-Thomas u and a cellwise constant p with

    (mu / kappa u, v) - (p, div v) = 0,    (div u, w) = (q, w)

for all such v and w. That is a saddle point. But u is any one field with that divergence plus the
curl of a stream function psi, and testing with curls removes the pressure. What is left for psi is
the symmetric positive definite `msdd.forms.darcy`, which `msdd.flow.solve` solves.

Run it with `python demos/darcy.py [PICTURE.png]`, or under `mpiexec -n 2`.
"""

import sys
from pathlib import Path

from msdd import flow, plot
from msdd.media import log_normal

n = 96
domain = flow.Domain(log_normal((n, n), variance=4.0))

corners = [(0, 0), (n, 0), (0, n), (n, n)]
wells = [flow.Well((n / 2, n / 2), 1.0), *(flow.Well(corner, -0.25) for corner in corners)]
result = flow.solve(domain, "darcy", wells=wells)

# With no wells, a unit pressure drop along each axis gives the effective permeability.
effective = flow.effective_permeability(domain, "darcy")

picture = Path(sys.argv[1] if len(sys.argv) > 1 else "darcy.png")
plot.save(plot.solution(result.pressure, result.velocity, title="Pressure"), picture)
plot.save(plot.medium(domain.permeability), picture.with_stem(f"{picture.stem}-medium"))
if domain.mesh.comm.rank == 0:
    print(f"{result.report}\n")
    print(f"Effective permeability: {effective['x']:.6g} along x, {effective['y']:.6g} along y")
    print(f"Picture: {picture}, with the medium beside it")
