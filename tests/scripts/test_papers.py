"""Published tables, through the code of scripts/reproduce.py."""

import pytest
import reproduce
from papers import bik, findings, ito_kunisch, volkwein_weiser


@pytest.mark.parametrize("table", [2, 3, 5, 6])
def test_every_row_of_the_primal_dual_tables(table):
    ours = [[str(p.active), f"{p.cost:.6e}"] for p in bik.passes(*bik.TABLES[table][:3])]
    assert ours == [row[1:3] for row in bik.published(table)]


def test_no_chattering_without_strict_complementarity():
    (only,) = bik.passes("2", 0.1)
    assert (only.violation, only.cost) == (0, pytest.approx(4.296739e-2, abs=5e-9))


def test_counts_in_the_papers_own_measure():
    assert ito_kunisch.run("b", "sp1").steps() == 15
    assert ito_kunisch.run("b", "sp1").rate == pytest.approx(0.49, abs=0.02)
    assert volkwein_weiser.steps("first", "gmres") <= 7


def test_each_reason_is_given_once():
    differing = findings.count(4, None), "the grid"
    entries = [("a", findings.number("0.041", 0.0412), "unused"), ("b", *differing), ("c", *differing)]
    text = reproduce.page({"coonley": [findings.listing("title", entries)]})
    assert "| Coonley | title | 1 of 3 | 1 |\n\n1. The grid.\n" in text
    assert "| a | 0.041 | 0.041 | matches |\n| b | 4 | not converged | **differs** (1) |" in text
    assert (text.count("grid"), text.count("unused")) == (1, 0)


def test_the_command(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["reproduce.py", "bik"])
    monkeypatch.setattr(reproduce.logging, "disable", lambda _: None)
    reproduce.main()
    text = capsys.readouterr().out
    assert "| Table 3: Example 1b | 48 of 48 |" in text
    assert "Coonley" not in text
