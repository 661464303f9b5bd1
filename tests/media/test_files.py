import gzip
import io
import lzma
import re
import tracemalloc
import zipfile

import numpy as np
import pytest
from media_samples import DECK, MSH_2, SAMPLES, TABLE, K

from msdd import InputError
from msdd.media import read

pytestmark = pytest.mark.filterwarnings("error")


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


FORMS = {
    "clean": lambda text: text,
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped({"a/DATA.TXT": text, "README": "", "__MACOSX/._DATA.TXT": "\0"}),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "bare utf-16": lambda text: text.encode("utf-16-be"),
    "dos": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "blank rows": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no last line feed": str.rstrip,
    "title in a code page": lambda text: ("Perméabilité du bloc 7\n\n" + text).encode("cp1252"),
    "decimal commas": lambda text: text.replace(".", ",").replace("\t", ";"),
    "fortran": lambda text: text.replace("4000.5", "4.0005D+03").replace("1.5", ".15d1"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_every_text_format_in_every_form(load, sample, form):
    text, options = SAMPLES[sample]
    medium = load(FORMS[form](text), **options)
    assert sorted(medium.permeability[0].ravel()) == sorted(K)
    assert medium.permeability.tolist() == load(text, **options).permeability.tolist()
    assert str(medium) == str(load(text, **options))


def test_a_zipped_deck_finds_its_includes(load, tmp_path):
    start, end = DECK.index("DX"), DECK.index("PROPS")
    deck = DECK[:start] + "INCLUDE\n '..\\Include\\grid.data' /\n" + DECK[end:]
    files = {"model/RUN.DATA": deck, "include/GRID.DATA": DECK[start:end], "notes.txt": TABLE}
    assert load(zipped(files)).permeability[2].ravel().tolist() == K
    assert read(tmp_path / "FIELD.DAT/notes.txt").shape == (3, 2, 1)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": TABLE, "b.csv": TABLE}, r"several files \(a.csv, b.csv\).*FIELD.DAT/a.csv"),
        ({"[Content_Types].xml": "", "xl/sheet1.xml": ""}, "save the table as CSV"),
        ({"README.md": "no"}, "no data"),
    ],
)
def test_an_archive_that_leaves_a_doubt_is_refused(load, files, cause):
    with pytest.raises(InputError, match=cause):
        load(zipped(files))


def huge_npy():
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gzip.compress(b"0" * 2**25), "MSDD_MAX_BYTES"),
        (lambda: zipped({"a.txt": b"0" * 2**25}), "MSDD_MAX_BYTES"),
        (huge_npy, "MSDD_MAX_BYTES"),
        (lambda: DECK.replace("3 1 2", "3000 1000 2000"), "MSDD_MAX_CELLS"),
        (lambda: DECK.replace("6*20", "9" * 30 + "*20"), "line 11: '999.* past the 6 values"),
        (lambda: MSH_2.replace("$Nodes\n8", "$Nodes\n8000000000"), "ends before the count"),
    ],
)
def test_input_past_a_limit_is_refused_before_memory_is_spent(load, monkeypatch, make, cause):
    monkeypatch.setenv("MSDD_MAX_BYTES", str(2**24))
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            load(content)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("sample", ["deck", "corner point", "gslib", "msh 2.2", "msh 4.1", "xdmf"])
def test_a_truncated_file_is_refused_with_its_place(load, sample):
    text, options = SAMPLES[sample]
    cut = re.search(r"0\.0025|2 3 6", text).end()
    with pytest.raises(InputError, match=r"line \d+"):
        load(text[:cut], **options)
