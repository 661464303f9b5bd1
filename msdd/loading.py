"""Importing extension modules whose bundled libraries clash with those of DOLFINx."""

import importlib
import os
import sys
from types import ModuleType


def import_isolated(name: str) -> ModuleType:
    """Import a module so that it binds to its own libraries first.

    DOLFINx makes the symbols of its METIS and HDF5 global. PyMetis and h5py bring other builds of
    those, and crash or fail to load if they bind to DOLFINx's.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)
