"""Permeability as a length squared, which viscous flow needs."""

from msdd.errors import InputError
from msdd.media import Medium, MeshMedium

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "km": 1e3, "ft": 0.3048}
_METRES |= {"µm": 1e-6, "in": 0.0254}
_SQUARE_METRES = {"D": 9.869233e-13, "mD": 9.869233e-16}
_SQUARE_METRES |= {f"{name}^2": metres**2 for name, metres in _METRES.items()}


def in_length_squared(medium: Medium | MeshMedium) -> tuple[float, tuple[str, ...]]:
    """The medium's unit of permeability in the square of its unit of length, and any assumption."""
    if not medium.unit:
        return 1.0, ()
    length = medium.length_unit or "m"
    for unit, known in ((medium.unit, _SQUARE_METRES), (length, _METRES)):
        if unit not in known:
            raise InputError(
                f"viscous flow needs permeability and length in matching units, and {unit!r} is "
                f"not one of {', '.join(known)}"
            )
    note = (
        f"the permeability is in {medium.unit} but lengths have no unit: they are taken as metres"
    )
    return _SQUARE_METRES[medium.unit] / _METRES[length] ** 2, () if medium.length_unit else (note,)
