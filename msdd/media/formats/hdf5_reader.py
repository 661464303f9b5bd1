"""The program that `hdf5.py` starts. It answers pickled questions, and imports nothing of msdd."""

import io
import pickle
import sys
from typing import Any


def answer(file: Any, question: str, name: str) -> Any:
    """Return what `hdf5.File` asks about an open file."""
    if question == "sizes":
        names: list[str] = []
        file.visit(names.append)
        return {name: int(getattr(file[name], "size", None) or 0) for name in names}
    return int(file[name].nbytes) if question == "nbytes" else file[name][()]


def main() -> None:
    """Reply to each question with a fault or an answer, until the questions end."""
    import h5py

    file = None
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        question, argument = pickle.load(sys.stdin.buffer)
        try:
            if question == "open":
                file, reply = h5py.File(io.BytesIO(argument)), pickle.dumps((None, None))
            else:
                reply = pickle.dumps((None, answer(file, question, argument)))
        except Exception as error:  # noqa: BLE001
            reply = pickle.dumps((str(error) or type(error).__name__, None))
        sys.stdout.buffer.write(reply)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
