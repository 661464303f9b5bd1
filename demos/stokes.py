"""Slow flow between the grains of a pore image, and the image's permeability.

In the pores the velocity u and the pressure p solve

    -mu Laplace u + grad p = 0,    div u = 0,

with no slip on the grains and the side walls, and pressures of 1 and 0 at the two ends. With
u = curl psi, the stream function psi solves

    (mu grad curl psi, grad curl phi) = flux of curl phi through the inlet

for every phi. That is `msdd.forms.stokes`, by C0 interior penalty. On each grain psi is one unknown
constant, and the difference between two of those is the flux between their grains.

Run it with `python demos/stokes.py [PICTURE.png]`, or under `mpiexec -n 2`.
"""

import sys
from pathlib import Path

import numpy as np

from msdd import flow, plot
from msdd.media import Medium

# The image: round grains, on pixels of 5 micrometres. Zero is solid.
n, rng = 80, np.random.default_rng(3)
y, x = np.mgrid[:n, :n]
pores = np.ones((n, n))
for cx, cy, radius in rng.uniform((0, 0, 3), (n, n, 7), (24, 3)):
    pores[np.hypot(x - cx, y - cy) < radius] = 0
domain = flow.Domain(Medium(pores[None, None], (5.0, 5.0, 5.0), length_unit="um"))

result = flow.pressure_drop(domain, "x", "stokes")

picture = Path(sys.argv[1] if len(sys.argv) > 1 else "stokes.png")
plot.save(plot.solution(result.pressure, result.velocity, title="Pressure"), picture)
if domain.mesh.comm.rank == 0:
    print(result.report, *result.notes, sep="\n")
    print(f"\nPermeability: {result.effective_permeability:.5g} {result.unit}")
    print(f"Picture: {picture}")
