"""Coarse grids, graph agglomerates, patches, colouring, and exchange between ranks."""
