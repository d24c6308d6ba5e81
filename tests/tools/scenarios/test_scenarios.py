"""Scenarios on workers give the answer of the whole model, whatever happens to a worker."""

import io
import logging
import os
import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from benchmarks.many_scenarios import tank, whole
from benchmarks.robust_designs import generated
from distributed import Client, Event, LocalCluster
from helpers import model, solved
from sp_pyomo.models import experiments

import sp_pyomo as sp
from sp_pyomo.tools.studies.dispatch import local_pool

TANKS = [{"load": load, "steps": steps} for load, steps in ((0.5, 6), (4.0, 10), (1.5, 8), (3.0, 12))]
DESIGN, WEIGHTS = ["volume", "cooling"], [0.4, 0.1, 0.3, 0.2]
QUIET = {"progress": False, "fallback": False}


def here(*arguments, **options):
    return sp.solve_scenarios(*arguments, **QUIET | options)


def cluster_of(count):
    return LocalCluster(n_workers=count, threads_per_worker=1, dashboard_address=None, silence_logs=logging.CRITICAL)


def workers():
    return [child for child in psutil.Process().children() if "LokyProcess" in " ".join(child.cmdline())]


def assert_is_the_whole(result):
    m = whole(tank, TANKS, DESIGN, WEIGHTS)
    assert result.converged, result.message
    assert result.objective == pytest.approx(solved(m, method="ipopt").objective, rel=1e-6)
    assert result.shared == pytest.approx({"volume": m.s0.volume.value, "cooling": m.s0.cooling.value}, rel=1e-6)
    heat = result.rows[1]["values"]["heat"]
    assert max(heat) == pytest.approx(0.6) and heat == pytest.approx([v.value for v in m.s1.heat.values()], abs=1e-6)


@pytest.mark.parametrize("kills", [False, True])
def test_local_processes(kills):
    def kill(entry):
        if kills and entry.iteration == 2:
            workers()[0].kill()

    assert_is_the_whole(
        sp.solve_scenarios(tank, TANKS, DESIGN, WEIGHTS, workers=2, record="heat", callback=kill, **QUIET)
    )
    assert not workers()


@pytest.mark.parametrize("kills", [False, True])
def test_a_dask_cluster(kills):
    with cluster_of(2) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill(entry):
            if kills and entry.iteration == 2:
                os.kill(victim, signal.SIGKILL)

        assert_is_the_whole(
            sp.solve_scenarios(tank, TANKS, DESIGN, WEIGHTS, client, record="heat", callback=kill, **QUIET)
        )


def test_generated_designs_reach_direct_ipopts_cost_in_common_steps():
    with cluster_of(2) as cluster, Client(cluster) as client:
        for seed in range(5):
            result, truth = here(*generated(seed), client), solved(whole(*generated(seed)), method="ipopt-smooth")
            assert result.converged and {entry.subsolver for entry in result.history} == {"scenarios"}
            assert result.objective == pytest.approx(truth.objective, rel=1e-6)


def test_a_cluster_that_shrinks_and_a_worker_that_is_restarted(tmp_path):
    def build(goal):
        if (tmp_path / "die").exists():
            (tmp_path / "die").unlink()
            os._exit(1)
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=0)
        m.cost = pyo.Objective(expr=(m.x - goal) ** 4)
        return m

    with cluster_of(3) as cluster, Client(cluster) as client:

        def shrink(entry):
            if len(addresses := sorted(client.nthreads())) > 1:
                client.retire_workers(addresses[:2], close_workers=True)
                (tmp_path / "die").touch()

        result = here(build, [{"goal": 1}, {"goal": 4}], ["x"], None, client, callback=shrink, time_limit=100)
    assert result.converged and result.shared["x"] == pytest.approx(2.5) and not (tmp_path / "die").exists()


def test_a_scenario_that_crashes_costs_three_workers_and_a_busy_one_is_left_alone(tmp_path):
    def crash():
        (tmp_path / str(os.getpid())).touch()
        os._exit(1)

    with cluster_of(2) as cluster, Client(cluster) as client:
        release = Event()
        busy = client.submit(release.wait)
        while not any(client.processing().values()):
            time.sleep(0.01)
        assert here(tank, TANKS[:1], DESIGN, None, client).converged and not busy.done()
        release.set()
        assert here(crash, [{}], ["x"], None, client, time_limit=100).status == "interrupted"
    assert len(list(tmp_path.iterdir())) == 3


def test_one_process_by_default():
    assert_is_the_whole(
        here(tank, TANKS, DESIGN, dict(enumerate(WEIGHTS)), record="heat", callback=lambda _: 1 / (not workers()))
    )


@pytest.mark.parametrize("weights", [[0, 0, 0, 0], {"a": 1, "b": 1, "c": 1, "d": 1}, {1, 2, 3, 4}, [1]])
def test_weights_that_mean_nothing_are_refused(weights):
    with pytest.raises(sp.OptionError, match="'weights'"):
        here(tank, TANKS, DESIGN, weights)


def test_workers_leave_a_saddle_point_and_wide_bounds_do_no_harm():
    def build(tilt):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(initialize=0), pyo.Var(bounds=(0, 1e12))
        m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + (m.y - 2 - tilt) ** 2)
        return m

    result = here(build, [{"tilt": -1}, {"tilt": 1}], ["x", "y"], workers=2)
    assert result.converged and (result.objective, result.shared["y"]) == pytest.approx((2, 2))


@pytest.mark.parametrize("count", [None, 2])
def test_the_covariance_of_a_shared_slope_is_that_of_linear_regression(count):
    def build(x, y):
        m = pyo.ConcreteModel()
        m.k = pyo.Var(initialize=0)
        m.cost = pyo.Objective(expr=sum((m.k * a - b) ** 2 for a, b in zip(x, y)))
        return m

    x, y = np.random.default_rng(0).normal(size=(2, 3, 5))
    result = here(build, [{"x": a, "y": b} for a, b in zip(x.tolist(), y.tolist())], "k", workers=count)
    (slope,), (misfit,), *_ = np.linalg.lstsq(x.reshape(-1, 1), y.ravel(), rcond=None)
    found = result.covariance("k")
    assert found.names == ["k"] and found.estimates == pytest.approx([slope])
    assert found.standard_errors == pytest.approx([np.sqrt(misfit / 14 / (x**2).sum())])
    assert pickle.loads(pickle.dumps(result)).shared == result.shared


def test_a_pool_that_keeps_no_task_on_its_process():
    with ProcessPoolExecutor(2) as pool:
        assert_is_the_whole(sp.solve_scenarios(tank, TANKS, DESIGN, WEIGHTS, pool, record="heat", **QUIET))


def test_a_fit_converges_like_newtons_method():
    cases, log = experiments.cases(5), io.StringIO()
    result, m = (
        here(experiments.build, cases, experiments.SHARED, tee=log, workers=2),
        whole(experiments.build, cases, experiments.SHARED),
    )
    assert result.objective == pytest.approx(solved(m).objective, rel=1e-6)
    assert result.shared["energy"] == pytest.approx(m.s0.energy.extract_values(), rel=1e-6)
    assert result.iterations <= 20 and len(log.getvalue().splitlines()) == result.iterations + 2
    assert sum(row["objective"] for row in result.rows) == pytest.approx(result.objective)


def test_arrays_with_many_shared_variables_and_a_bound():
    def build(seed):
        m, rng = pyo.ConcreteModel(), np.random.default_rng(seed)
        m.z, m.y = sp.ArrayVar((5, 8), initialize=0, bounds=(0, None)), sp.ArrayVar((5, 8), initialize=0)
        m.state = sp.ArrayConstraint(expr=m.y == m.z - rng.normal(size=(5, 8)))
        m.cost = pyo.Objective(expr=(m.y**2).sum())
        return m

    mean = np.mean([np.random.default_rng(seed).normal(size=(5, 8)) for seed in range(3)], axis=0)
    result = here(build, [{"seed": seed} for seed in range(3)], ["z"], workers=2)
    assert result.converged
    np.testing.assert_allclose(result.shared["z"], np.maximum(mean, 0), atol=1e-7)


def test_a_newsvendor_whose_profit_has_no_curvature():
    def build(demand):
        limits = ((0, None), (0, demand))
        return model(lambda x, y: 3 * y - x, [lambda x, y: y <= x], bounds=limits, sense=pyo.maximize)

    result = here(build, [{"demand": demand} for demand in (100, 250, 300, 700, 1000)], "x")
    assert result.converged and (result.shared["x"], result.objective) == pytest.approx((700, 2650))


def disc(centre):
    return model(lambda x, y: (x - centre) ** 2 + y**2)


@pytest.mark.parametrize("odd", [{"centre": 3}, {"centre": 0.5, "radius": -1}])
@pytest.mark.parametrize("count", [None, 2])
def test_an_infeasible_scenario_is_named(odd, count):
    def build(centre, radius=1):
        return model(lambda x, y: x + (y - 1) ** 2, [lambda x, y: (x - centre) ** 2 + y**2 <= radius], (1, 1))

    result = here(build, [{"centre": 0}, {"centre": 0.2}, odd], ["x"], workers=count)
    assert result.status == "infeasible" and f"(centre={odd['centre']}" in result.message


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda k: disc(1 / k), r"\(k=0\) cannot be used: its builder raised ZeroDivisionError"),
        (lambda k: disc(0) if k else pyo.ConcreteModel(), r"\(k=0\) cannot be used: it has no variable 'x'"),
        (lambda k: disc(0) if k else _with_indexed_x(), r"\(k=0\) gives the shared 'x' another shape"),
    ],
)
def test_a_model_at_fault_is_named(build, text):
    with pytest.raises(sp.ModelError, match=text):
        here(build, [{"k": 1}, {"k": 0}], ["x"])


def _with_indexed_x():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2])
    return m


@pytest.mark.parametrize("ending", ["time limit", "interrupted"])
def test_an_early_end_leaves_no_process(ending):
    parent = os.getpid()

    def build():
        if ending == "interrupted":
            os.kill(parent, signal.SIGINT)
        time.sleep(100)

    limit = 1 if ending == "time limit" else None
    assert sp.solve_scenarios(build, [{}], ["x"], workers=1, time_limit=limit, **QUIET).status == ending
    assert not workers()


def test_a_worker_whose_memory_grows_keeps_its_scenarios():
    with local_pool(1, keeps_state=True) as pool:
        first = pool.submit(os.getpid).result()
        pool.submit(lambda: (vars(os).update(held=np.ones(50_000_000)), time.sleep(1.2))).result()
        assert pool.submit(os.getpid).result() == first
