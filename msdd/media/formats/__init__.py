"""A reader for each file format. Each returns a `Field` on a grid, or the `Elements` of a mesh."""
