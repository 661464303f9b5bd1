"""Pictures of media, solutions and local eigenfunctions. They need no screen."""

from msdd.plot.overview import save_overview

__all__ = ["save_overview"]
