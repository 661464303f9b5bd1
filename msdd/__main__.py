"""``python -m msdd``."""

from msdd.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
