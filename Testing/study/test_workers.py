"""Work that is spread over Dask workers always ends."""

import os
import time

import pytest
from distributed import LocalCluster

from hierseg import InputError
from hierseg.study import workers


def test_a_piece_that_kills_its_workers_fails_alone():
    def work(number):
        time.sleep(0.3)
        return os._exit(1) if number == 0 else number

    with workers.workers(None, 1, 1, 3) as pool:
        found = {number: result for number, result, _ in pool.each(work, [(0,), (1,), (2,)])}
    assert (type(found[0]).__name__, found[1], found[2]) == ("KilledWorker", 1, 2)


@pytest.fixture
def empty_cluster():
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0") as cluster:
        yield cluster


def test_a_scheduler_with_no_workers_says_so(empty_cluster, monkeypatch, caplog):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 4)
    monkeypatch.setattr(workers, "_SILENT_SECONDS", 2)
    with (
        pytest.raises(InputError, match="no workers"),
        workers.workers(empty_cluster.scheduler_address, None, 1, 1) as pool,
    ):
        list(pool.each(abs, [(1,)]))
    assert "has no workers. Waiting" in caplog.text


def test_a_lost_scheduler_is_named(empty_cluster):
    empty_cluster.scale(1)
    with (
        pytest.raises(InputError, match="connection"),
        workers.workers(empty_cluster.scheduler_address, None, 1, 1) as pool,
    ):
        for _ in pool.each(time.sleep, [(0.5,)] * 9):
            empty_cluster.close()
