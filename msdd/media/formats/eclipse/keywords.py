"""What each keyword of a deck's grid means for the effective permeability."""


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
SIZES = ("DX", "DY", "DZ")
REGIONS = _set("SATNUM FACIES ROCKNUM FIPNUM MULTNUM FLUXNUM OPERNUM")
# These change the answer only where they differ from 1.
MULTIPLIERS = _set("NTG MULTX MULTY MULTZ MULTX- MULTY- MULTZ-")
CELL_ARRAYS = _set("ACTNUM PORO TOPS").union(PERMEABILITIES, SIZES, MULTIPLIERS)
GEOMETRY = _set("COORD ZCORN DXV DYV DZV")
OPERATIONS = _set("EQUALS COPY MULTIPLY ADD MINVALUE MAXVALUE")

LENGTH_UNITS = {"METRIC": "m", "FIELD": "ft", "LAB": "cm", "PVT-M": "m"}
GRID_UNITS = {"METRES": "m", "METERS": "m", "FEET": "ft", "CM": "cm"}

SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
# What lies between these and their ends is not about the main grid.
BLOCKS = {
    **dict.fromkeys(("CARFIN", "RADFIN", "RADFIN4", "REFINE"), "ENDFIN"),
    **dict.fromkeys(("SKIP", "SKIP100"), "ENDSKIP"),
}
# In RUNSPEC only these matter. In GRID and EDIT all do, unless they are known not to.
SETTINGS_NOT_HONOURED = _set("DUALPORO DUALPERM")
# Records that hold the names of arrays, which must not be taken for keywords.
LISTS = _set("EQUALREG MULTIREG ADDREG COPYREG COPYBOX OPERATE OPERATER FAULTS MULTFLT")
HARMLESS = REGIONS | _set(
    """ECHO NOECHO INIT GRIDFILE NOGGF MAPAXES MAPUNITS COORDSYS GDORIENT NEWTRAN OLDTRAN OLDTRANR
    MESSAGES NOWARN WARN FAULTS PVTNUM EQLNUM IMBNUM PINCHNUM MULTPV PORV DEPTH THCONR THCROCK
    HEATCR JFUNC SWATINIT SWL SWCR SWU SGL SGCR SGU SOWCR SOGCR DISPERC BCCON SKIP SKIP100
    SKIP300 ENDSKIP ENDFIN NONNC COLUMNS"""
)
