"""The problem and the coarse spaces of ANISO section 5."""

from msdd import parts
from msdd.reproduce.run import Setting

SETTING = Setting("triangle", "unit", "unpreconditioned", 1e-10)
SPECTRAL = parts.Spectral(parts.Gap(0.05), parts.Weighted(), parts.Subspace(tolerance=1e-4))
STAND_IN = "horizontal channels and inclusions with kappa = diag(contrast, 1), for Figure 1"
