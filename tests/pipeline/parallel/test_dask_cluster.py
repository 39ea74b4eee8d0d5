import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import pytest
from pandas.testing import assert_frame_equal

import vinestore as vs
from tests.release import cases
from vinestore.errors import InputError
from vinestore.pipeline.parallel import dask_cluster
from vinestore.pipeline.settings.presets import Parameters, load_parameters
from vinestore.pipeline.settings.sweep import members
from vinestore.pipeline.stages.on_cluster import fit_on_cluster

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard"]


@pytest.fixture(scope="module")
def prices():
    return vs.simulate_market(n_stocks=20, n_days=200)[0]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's client, and two worker processes by their addresses."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "address.json"]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
        workers = [start("worker", *options, "--name", f"w{number}") for number in range(2)]
        client = distributed.Client(
            scheduler_file=str(folder / "address.json"), set_as_default=False, timeout=120
        )
        stack.enter_context(client)
        client.wait_for_workers(2, timeout=120)
        known = client.scheduler_info()["workers"]
        yield client, {address: workers[int(info["name"][1])] for address, info in known.items()}


@pytest.mark.parametrize("title", ["paper, small components", "dissmann"])
def test_one_thread_two_and_a_cluster_give_the_released_edges(cluster, title):
    one, two, remote = (
        cases.fitted_edges(cases.FITS[title] | how)
        for how in ({"workers": 1}, {"workers": 2}, {"scheduler": cluster[0].scheduler.address})
    )
    assert one == two == remote
    # The tolerance is for another processor's rounding.
    released = cases.pinned("edges")[title]
    assert one == {edge: pytest.approx(was, rel=1e-3, abs=1e-3) for edge, was in released.items()}


def test_workers_fit_whole_sweep_members_and_shared_stages_once(cluster, prices, tmp_path, capsys):
    address = cluster[0].scheduler.address
    prices.to_csv(tmp_path / "prices.csv")
    sweep = Parameters("s", "paper", load_parameters("paper").values, {"fill_level": [0, 2]})
    fixed = {"max_component": 6, "families": "one_parameter"}
    plan = members(sweep, "s", {"data": tmp_path / "prices.csv", "scheduler": address, **fixed})

    fit_on_cluster(tmp_path / "out", plan)
    assert capsys.readouterr().err.count("fitted on a worker") == 2
    store, table = vs.Store(tmp_path / "out/store.duckdb"), vs.read_table(tmp_path / "prices.csv")
    for level in (0, 2):
        here = vs.fit(table, preset="paper", fill_level=level, **fixed)
        assert_frame_equal(store.load(f"s-fill_level={level}").edges, here.edges, check_exact=True)
    results = store.sql("select stage, count(*) from normalised.results group by all")
    assert dict(results.values) == {
        "preprocess": 1,
        "partition": 1,
        "fit_components": 1,
        "fill": 2,
        "evaluate": 2,
    }

    fit_on_cluster(tmp_path / "out", plan)
    assert "fitted on a worker" not in capsys.readouterr().err


def test_threads_and_a_cluster_that_loses_a_worker_give_identical_edges(
    cluster, prices, monkeypatch
):
    client, workers = cluster
    wait, results, killed = dask_cluster.Cluster.wait, [], []

    def wait_then_kill(self, future):
        # The victim has finished a task whose result the driver lacks, so it must be repeated.
        if len(results) == 8:
            future.exception()
            [victim] = future.client.who_has([future])[future.key]
            workers[victim].kill()
            killed.append(workers[victim].wait())
        results.append(wait(self, future))
        return results[-1]

    monkeypatch.setattr(dask_cluster.Cluster, "wait", wait_then_kill)
    one, two, remote = (
        vs.fit(prices, max_component=6, **how)
        for how in ({"workers": 1}, {"workers": 2}, {"scheduler": client.scheduler.address})
    )
    assert killed == [-9] and len(results) > 16 and len(one.edges) > 20
    assert_frame_equal(two.edges, one.edges, check_exact=True)
    assert_frame_equal(remote.edges, one.edges, check_exact=True)
    assert one.loglik == two.loglik == remote.loglik


def test_a_port_where_nothing_listens_is_refused(prices):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach the Dask scheduler.*refused"):
            vs.fit(prices, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("greeting", [b"", b"220 another service\r\n"])
def test_a_listener_that_is_no_scheduler_is_refused(prices, monkeypatch, greeting):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 0.5)

    def serve(server):
        with server.accept()[0] as connection, suppress(ConnectionError):
            connection.sendall(greeting)
            connection.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as ours:
        threading.Thread(target=serve, args=[ours], daemon=True).start()
        with pytest.raises(InputError, match="did not answer as a scheduler"):
            vs.fit(prices, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("address", ["tcp://", "8786", "tcp://127.0.0.1:port"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(InputError, match="^scheduler must be an address"):
        dask_cluster.check_scheduler(address)
