"""Partitions of unity."""
