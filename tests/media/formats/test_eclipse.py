import pytest
from media_samples import CORNER_POINT, DECK, K

from msdd import InputError
from msdd.errors import InputWarning
from msdd.media import read

pytestmark = pytest.mark.filterwarnings("error")


def extended(text):
    return DECK.replace("PROPS", text.replace("|", "\n") + "\nPROPS")


def test_cartesian_and_corner_point_decks_agree(load):
    for medium in (load(DECK), load(CORNER_POINT)):
        assert medium.permeability.reshape(3, -1).tolist() == [K] * 3
        assert medium.cell_size == (10.5, 20, (1.5, 2.5))
        assert (medium.shape, medium.unit, medium.length_unit) == ((3, 1, 2), "mD", "ft")
    assert [load(DECK.replace("FIELD", u)).length_unit for u in ("LAB", "")] == ["cm", "m"]


@pytest.mark.parametrize(
    ("text", "kx"),
    [
        ("BOX|1 2 1 1 1 1 /|PERMX|7 8 /|ENDBOX|ADD|PERMX 1 /|/", [8, 9, 1.0025, 4001.5, 6, 6]),
        ("BOX|1 3 1 1 2 2 /|EQUALS|PERMX 7 /|/", [*K[:3], 7, 7, 7]),
        ("EQUALS|PERMY 1 1 1 1 1 1 2 /|PERMX 9 /|/", [9, *K[1:3], 9, 5, 5]),
        ("EQUALS|PERMY,3,1,1,1,1,1,1/|/|COPY|'PERMY' 'PERMX' /|/", [3, *K[1:]]),
        ("permx 2* 7 3* /", [1.5, 20.25, 7, *K[3:]]),
        ("MAXVALUE|PERMX 10 /|/|MINVALUE|PERMX 2 /|/", [2, 10, 2, 10, 5, 5]),
        ("ACTNUM|0 4*1 0/|PERMX|-999 5* /", [0, *K[1:5], 0]),
        ("RPTGRID|PERMX|DX /|SKIP|PERMX|6*1 /|ENDSKIP|NTG|6*1 /|PINCH|/", K),
        ("END|PERMX|6*1 /", K),
        ("PROPS|INCLUDE|absent.inc /", K),
    ],
)
def test_keywords(load, text, kx):
    assert load(extended(text)).permeability[0].ravel().tolist() == pytest.approx(kx)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (extended("FAULTS|'F' 1 1 1 1 1 2 X /|/|MULTFLT|F 0.1 /|/"), "answer: MULTFLT$"),
        (extended("MULTIPLY|MULTZ 0.1 /|/|EDIT|MULTIPLY|TRANX 2 /|/"), "TRANX, MULTZ$"),
        (extended("CARFIN|L 1 1 1 1 1 1 2 2 2 /|PERMX|8*1 /|ENDFIN"), "CARFIN$"),
        (extended("EQUALS|MULTX 1 1 1 /|/|MULTIPLY|MULTX 0.1 2 2 /|/"), "MULTX$"),
        (extended("PORO|0 5*0.2 /"), r"PORO \(zero in 1 "),
        (extended("TOPS|0 1 2 /"), "the dip"),
        (DECK.replace("3*1.5", "1 1.5 2"), "variation of DZ, by up to 33.3%"),
        (DECK.replace(" PERMX PERMZ /\n", ""), "no PERMZ, so PERMX"),
        (CORNER_POINT.replace("12*0 24*1.5 12*4", " ".join(
            f"4*{z} 2*{z + 1} " * 2 for z in (0, 1.5, 1.5, 4))), "leaves out the throw of faults$"),
        (CORNER_POINT.replace("24*1.5", "12*1 12*1.5"), "gaps between layers"),
    ],
    ids=lambda value: value[-12:],
)  # fmt: skip
def test_what_is_left_out_is_named(load, text, warning):
    with pytest.warns(InputWarning, match=warning):
        assert load(text).permeability[0].ravel().tolist() == K


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PERMX|5*1|-2 /", r"line 29: '-2' is not a permeability.*x=3, y=1, z=2"),
        ("PERMX|5*1|NaN /", "line 29: 'NaN' is not finite"),
        ("PERMX|5*1 /", "PERMX on line 27: has 5 values where 6"),
        ("PERMX|6*1|PERMY|6*1 /", "line 29: 'PERMY' is not a number"),
        ("EQUALS|PERMX 1 1 4 /|/", "line 28: the box 1 4 1 1 1 2 is not within"),
        ("COPY|PORO PERMX /|/", "PORO has no values"),
        ("INCLUDE|'no/such.inc' /", "INCLUDE on line 27: the file 'no/such.inc' is not found"),
        ("INCLUDE|field.dat /", "FIELD.DAT includes itself"),
        ("RADIAL", "radial"),
    ],
)
def test_faults_have_a_place(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(extended(text))


def test_includes_are_followed_to_a_limit(load, tmp_path):
    (tmp_path / "Sub").mkdir()
    for n in range(30):
        (tmp_path / f"Sub/{n}.inc").write_text(f"INCLUDE\n sub/{n + 1}.INC /\n")
    (tmp_path / "Sub/30.inc").write_text("PERMX\n6*3 /\n")
    deck = extended("PATHS|'D' 'Sub' /|/|INCLUDE|'$D/20.inc' /")
    assert load(deck).permeability[0].ravel().tolist() == [3] * 6
    with pytest.raises(InputError, match="nested 20 deep"):
        load(deck.replace("20.inc", "0.inc"))


def test_grid_and_facies_in_separate_files_in_any_order(tmp_path):
    grid, facies = tmp_path / "grid.grdecl", tmp_path / "facies.grdecl"
    grid.write_text(CORNER_POINT[: CORNER_POINT.index("PERMX")])
    facies.write_text("SATNUM\n2*1 4*2 /\n")
    medium = read(facies, grid, permeability={1: 0, 2: (3, 3, 0.5)}, crop=[(2, 3)])
    assert medium.permeability[2].ravel().tolist() == [0, 0.5, 0.5, 0.5]
    with pytest.raises(InputError, match="no PERMX: give the whole deck"):
        read(grid)
