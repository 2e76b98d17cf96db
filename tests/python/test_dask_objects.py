"""A user's own Dask `Client` or cluster as `scheduler`, on the loopback address."""

import pytest
from pandas.testing import assert_frame_equal

import harqopt

distributed = pytest.importorskip("distributed")

LINK = {"snr_db": [0, 5], "rho": 0.5, "rounds": 2, "outage_target": 0.1}


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_client_and_a_cluster_do_the_work_and_stay_open(tmp_path):
    expected = harqopt.optimize(**LINK)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            for scheduler in (client, cluster, client):
                before = tasks_done(client)
                assert_frame_equal(harqopt.optimize(scheduler=scheduler, **LINK), expected)
                assert tasks_done(client) > before
            assert client.submit(abs, -3).result() == 3
        with pytest.raises(harqopt.InputError, match="this Client is closed"):
            harqopt.optimize(scheduler=client, **LINK)


def test_anything_else_is_refused_by_its_type():
    with pytest.raises(harqopt.InputError, match="scheduler: a list is not a Dask scheduler"):
        harqopt.optimize(scheduler=[], **LINK)
