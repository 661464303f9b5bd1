import json
from dataclasses import replace

import matplotlib.image
import pytest
from gallery import COMM

from msdd.cli import main
from msdd.reproduce.tables import gls_03


def test_a_table_is_printed_beside_the_paper_and_drawn(tmp_path, capsys):
    assert main(["reproduce", "eglw", "1", "--plot", str(tmp_path / "table.png")]) == 0
    output, errors = capsys.readouterr()
    assert "EGLW Table 1." in output
    assert "143 (162)" in output
    assert "The medium is a stand-in" in output
    assert "run/s" not in errors
    assert matplotlib.image.imread(tmp_path / "table.png").std() > 0.05


@pytest.mark.ranks(2)
def test_json_comes_once(capsys):
    assert main(["reproduce", "GLS", "3", "--json"]) == 0
    result = json.loads("".join(COMM.allgather(capsys.readouterr().out)))
    assert (result["passed"], result["ranks"]) == (True, COMM.size)
    figures = result["tables"][0]["figures"]
    assert [f["published"] for f in figures] == [1510, 1510, 17.5]
    assert [f["computed"] for f in figures] == pytest.approx([1510, 1510, 17.5], rel=0.02)


def test_a_failed_claim_gives_status_1(capsys, monkeypatch):
    misprinted = replace(gls_03.TABLE.columns[-1], published=(99,) * 4)
    monkeypatch.setattr(gls_03, "TABLE", replace(gls_03.TABLE, columns=[misprinted]))
    assert main(["reproduce", "GLS", "3", "--fields", "1"]) == 1
    output, errors = capsys.readouterr()
    assert "FAILED in 1 of 1: within 10% of the paper" in output
    assert errors.endswith("a claim or a solve failed in GLS Table 3\n")


def test_list(capsys):
    assert main(["reproduce", "ANISO", "--list"]) == 0
    assert {line.split()[1] for line in capsys.readouterr().out.splitlines()} == {"1", "section-6"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("GSL", "no paper 'GSL' to reproduce: choose from "),
        ("GLS 13", "GLS has no table '13'"),
        ("--fields 0", "at least 1"),
        ("--quick --full", "not allowed with"),
        ("--plot table.txt", "must end in"),
        ("--plot nowhere/table.png", "no folder nowhere"),
    ],
)
def test_bad_input_is_refused_before_anything_is_computed(arguments, cause, capsys):
    assert main(["reproduce", *arguments.split()]) == 2
    output, errors = capsys.readouterr()
    assert (output, cause in errors) == ("", True)
