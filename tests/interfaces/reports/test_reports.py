"""Pictures, pages and exports, in which the user's names stay text."""

import csv
import json
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import circle, run, values
from sp_pyomo.models import bilinear, heat, lorenz

import sp_pyomo as sp

matplotlib.use("agg")
NAMES = ["<b>", "[red]", r"$\bad{$", "\x1b[2J"]


@pytest.fixture(scope="module")
def hostile():
    m = pyo.ConcreteModel("<script>alert(1)</script>")
    m.x = pyo.Var(NAMES, bounds=(0, 1))
    m.add_component("=1+1", pyo.Var())
    m.rows = pyo.Constraint(NAMES, rule=lambda m, name: m.x[name] >= 2)
    m.cost = pyo.Objective(expr=m.component("=1+1") ** 2)
    return sp.compare(m)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(hostile, tmp_path):
    hostile.save(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
    assert "<script>alert(1)</script>" in page.text
    for shown in (page, Page(hostile._repr_html_()), Page(hostile["auto"]._repr_html_())):
        assert "table" in shown.tags
        assert not shown.tags & {"b", "script"}
        assert "<b>" in shown.text


def test_names_stay_text_in_the_terminal(hostile):
    for text in (str(hostile), str(hostile["auto"])):
        assert "[red]" in text
        assert "\x1b" not in text


def test_no_csv_cell_is_a_formula(hostile, tmp_path):
    hostile.save(tmp_path / "out.csv")
    with open(tmp_path / "out-solution.csv", newline="", encoding="utf-8") as file:
        names = [row[0] for row in csv.reader(file)]
    assert any("=1+1" in name for name in names)
    assert not any(name.startswith(("=", "+", "-", "@")) for name in names)


def test_json_holds_the_table_the_history_and_the_solution(tmp_path):
    comparison = sp.compare(circle())
    comparison.save(tmp_path / "out.json")
    content = json.loads((tmp_path / "out.json").read_text())
    assert (content["format"], content["version"]) == ("sp-pyomo results", 1)
    assert [row["cost"] for row in content["table"]] == pytest.approx([0.25, 0.25])
    assert len(content["history"]) == sum(len(result.history) for result in comparison.values())
    assert {row["variable"]: row["auto"] for row in content["solution"]} == pytest.approx({"x": 0.6, "y": 0.8})
    with pytest.raises(sp.OptionError, match="must end in"):
        comparison.save(tmp_path / "out.txt")


def test_convergence_is_drawn_against_iterations_and_time():
    comparison = sp.compare(circle())
    by_iteration, by_time = comparison.plot().axes
    history = comparison["ipopt"].history
    assert list(by_iteration.lines[1].get_xdata()) == list(range(len(history)))
    assert list(by_time.lines[1].get_xdata()) == [entry.time for entry in history]


def test_trajectories_come_from_the_result_and_the_model_is_left_alone(tmp_path):
    m = lorenz.build(2, 10, horizon=1)
    before, result = values(m), run(m)
    figure = result.plot_variables(file=tmp_path / "lorenz.png")
    np.testing.assert_array_equal(values(m), before)
    assert [axes.get_title() for axes in figure.axes] == ["x", "u", "the orbit"]
    result.load()
    assert list(figure.axes[0].lines[2].get_ydata()) == [m.x[3, t].value for t in m.t]


def test_heat_maps_and_snapshots(tmp_path):
    m = bilinear.build(n=6)
    mesh = sp.solve(m).plot_variables(m.y, file=tmp_path / "map.png").axes[0].collections[0]
    assert mesh.get_array()[4, 1] == m.y[1, 4].value
    figure = run(heat.build(7)).plot_variables("u", file=tmp_path / "snapshots.png")
    assert [axes.get_title() for axes in figure.axes if axes.get_title()] == [f"u, steps = {k}" for k in (1, 3, 5, 7)]
