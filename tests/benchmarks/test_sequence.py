import sys

import pytest

from benchmarks import sequence


@pytest.mark.usefixtures("debian")
def test_msdd_and_cholmod_agree_at_each_step_of_a_small_optimisation(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["sequence", "--cells", "4", "--steps", "3"])
    monkeypatch.setattr(sequence, "first_use", lambda: 0.0)  # it only warms up the kernels
    sequence.main()
    *steps, total = capsys.readouterr().out.splitlines()
    assert [line.split()[1] for line in steps] == ["rebuild", "refresh", "refresh"]
    assert total.startswith("675 unknowns: msdd")
