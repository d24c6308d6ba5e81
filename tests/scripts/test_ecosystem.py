"""The quick part of scripts/ecosystem.py."""

import ecosystem
import pytest


@pytest.mark.parametrize("name", ["trustregion", "mpc", "incidence_analysis"])
def test_pyomos_own_tests_pass_without_the_fallback(name):
    outcome = ecosystem.run(ecosystem.SUITES[name], "auto")
    assert [test for test in outcome.failed if not test.endswith(ecosystem.IPOPTS_OWN)] == []
    assert len(outcome.passed) > 30 and outcome.converged >= 5
    assert outcome.fallbacks == 0
