"""From a DOLFINx form to element matrices: the one place that knows DOLFINx's internals."""
