import pytest

import mdp_exp


@pytest.fixture(autouse=True)
def _doctests_know_the_package(doctest_namespace):
    doctest_namespace["mdp_exp"] = mdp_exp
