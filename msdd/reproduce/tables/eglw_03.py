"""EGLW Table 3: Darcy flow in mixed form."""

from msdd.reproduce import eglw, eglw_flow
from msdd.reproduce.table import Table

TABLE = Table(
    paper="EGLW",
    name="3",
    title="Darcy flow, standard and spectral coarse spaces; RT0, 64 x 64 on 8 x 8",
    parameter="contrast",
    rows=eglw.CONTRASTS,
    quick=(1e2, 1e6),
    columns=eglw_flow.columns(
        "darcy",
        ((32, 50, 63, 80, 87), (49,) * 5, (28.7, 226, 2.19e3, 2.18e4, 2.13e5)),
        ((23, 24, 17, 18, 19), (86, 129, 162, 162, 162), (13.87, 18.38, 6.57, 6.65, 6.68)),
    ),
    stand_in=eglw.GEOMETRY_1,
    note="Solved for the Q1 stream function, whose curl is the velocity. 1/kappa is high on the "
    "channels.",
)
