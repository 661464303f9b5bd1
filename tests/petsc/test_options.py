"""Methods, and the PETSc options that change them."""

import dataclasses

import pytest

from msdd import InputError, Method, parts
from msdd.petsc.options import with_options


def test_options_build_the_same_method_as_the_dataclasses():
    given = {
        "coarse_cells": "8,4",
        "partition": "multiscale",
        "m_form": "abstract",
        "threshold": "0.25",
        "cycle": "additive",
        "eigensolver": "slepc",
        "levels": "2",
    }
    assert with_options(Method(), given) == Method(
        patches=parts.CoarseGrid((8, 4)),
        partition=parts.Multiscale(),
        coarse_space=parts.Spectral(parts.Threshold(0.25), parts.Abstract(), parts.Slepc()),
        cycle=parts.Additive(),
        levels=2,
    )


def test_options_leave_the_rest_of_a_method_alone():
    method = Method(
        coarse_space=parts.Spectral(parts.Threshold(0.3, max_modes=5), parts.Abstract())
    )
    changed = with_options(method, {"coarse_space": "spectral", "threshold": "0.1"})
    assert changed.coarse_space == parts.Spectral(
        parts.Threshold(0.1, max_modes=5), parts.Abstract()
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"treshold": "0.5"}, "did you mean pc_msdd_threshold"),
        ({"threshold": "half"}, "takes a number"),
        ({"threshold": "-1"}, "positive"),
        ({"coarse_cells": "8x8"}, "commas"),
        ({"coarse_cells": "0,8"}, "at least 1"),
        ({"cycle": "x"}, "is one of additive"),
        ({"coarse_space": "nodal", "threshold": "0.5"}, "no meaning with Nodal"),
        ({"coarse_space": "none", "levels": "2"}, "need a coarse space"),
        ({"patches": "graph", "coarse_cells": "8,8"}, "contradict"),
    ],
)
def test_bad_options_are_refused_with_the_cause(given, message):
    with pytest.raises(InputError, match=message):
        with_options(Method(), given)


def test_a_method_is_frozen_and_takes_only_parts():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Method().levels = 3
    with pytest.raises(InputError, match="see msdd"):
        Method(cycle="additive")


@pytest.mark.parametrize(
    ("choices", "reason"),
    [
        ({"cycle": parts.Hybrid(), "coarse_space": parts.NoCoarseSpace()}, "needs a coarse space"),
        ({"cycle": parts.Hybrid(), "line_solves": parts.StrongLinks()}, "exact coarse correction"),
        ({"patches": parts.GraphAgglomerates(), "partition": parts.Oscillatory()}, "coarse grid"),
        ({"patches": parts.GraphAgglomerates(), "subdomains": parts.Boxes()}, "coarse grid"),
        ({"coarse_space": parts.Spectral(parts.Dimension(9)), "levels": 3}, "one coarse space"),
    ],
)
def test_parts_that_cannot_go_together_are_refused(choices, reason):
    with pytest.raises(InputError, match=reason):
        Method(**choices)
