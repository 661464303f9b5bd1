"""Layouts, messages, distributed matrices, threads and memory."""
