"""The program ``msdd``, and ``python -m msdd``."""

import atexit
import gc


def run() -> int:
    """The command line in a process of its own."""
    # Collecting among the libraries' many objects, at the start and the end, takes about a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from msdd.cli import main

    return main()


if __name__ == "__main__":
    raise SystemExit(run())
