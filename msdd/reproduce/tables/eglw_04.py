"""EGLW Table 4: Brinkman flow."""

from msdd.reproduce import eglw, eglw_flow
from msdd.reproduce.table import Table

TABLE = Table(
    paper="EGLW",
    name="4",
    title="Brinkman flow, standard and spectral coarse spaces; RT1, 64 x 64 on 8 x 8",
    parameter="contrast",
    rows=eglw.CONTRASTS,
    quick=(1e2, 1e6),
    columns=eglw_flow.columns(
        "brinkman",
        ((27, 39, 70, 91, 113), (49,) * 5, (21.3, 422, 2.25e3, 1.51e4, 1.24e5)),
        ((25, 28, 29, 24, 22), (60, 75, 106, 153, 164), (14.69, 21.73, 21.83, 13.08, 13.82)),
    ),
    stand_in=eglw.GEOMETRY_1,
    note="Solved for the Q2 stream function, whose curl is the velocity. 1/kappa is 1e4, and the "
    "contrast times that on the channels.",
)
