import pytest

import qtorch
from qtorch.problems import bbob
from qtorch.studies import storage
from studies.tables import assert_same

PROBLEMS = [bbob(function, 4) for function in (1, 8, 21)]


OPTIONS = {"runs": 6, "max_generations": 30}


def test_several_devices_give_the_same_study():
    assert_same(
        qtorch.sweep("qde", PROBLEMS, device=["cpu", "cpu"], **OPTIONS),
        qtorch.sweep("qde", PROBLEMS, **OPTIONS),
    )


def test_a_cluster_gives_the_same_study_even_when_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    problems = [*PROBLEMS, qtorch.problems.custom(lambda x: x.abs().sum(-1), [(-1, 2)] * 3, name="cone")]
    local, write_part = qtorch.sweep("qde,de", problems, **OPTIONS), storage.write_part
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **loopback
    ) as cluster:
        assert_same(qtorch.sweep("qde,de", problems, client=cluster.scheduler_address, **OPTIONS), local)
        victim = cluster.workers[0].process.process

        def write_and_kill(folder, part):
            write_part(folder, part)
            if len(storage.part_paths(folder)) == 2:
                victim.kill()

        monkeypatch.setattr(storage, "write_part", write_and_kill)
        with distributed.Client(cluster) as client:
            assert_same(qtorch.sweep("qde,de", problems, client=client, out=tmp_path, **OPTIONS), local)
        assert not victim.is_alive()
