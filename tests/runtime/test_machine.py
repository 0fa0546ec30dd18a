"""The limits of containers and batch systems, read from files and variables that the tests lay out."""

import os

import pytest

from fdjax.runtime import machine

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/job/memory.max": "1000000\n",
}
VERSION_1 = {  # a container sees its own group as the root, under the host's name for it
    "proc/self/cgroup": "4:memory:/docker/a:b\n3:cpuset:/\n2:cpu,cpuacct:/job\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "150000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "50000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups_limit_cores_and_memory(files, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    assert machine.cores(tmp_path) == 128 and machine.memory_bytes(tmp_path) > 10**8
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (machine.cores(tmp_path), machine.memory_bytes(tmp_path)) == (3, 10**6)


def slurm(tasks, node, place, **more):
    return {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_NODEID": str(node), "SLURM_LOCALID": str(place), **more}


@pytest.mark.parametrize(
    ("environment", "cards"),
    [
        ({}, None),
        (slurm("1(x4)", 2, 0, CUDA_VISIBLE_DEVICES="0,1,2,3"), None),
        (slurm("4(x2)", 1, 3, CUDA_VISIBLE_DEVICES="4,5,6,7"), [3]),
        (slurm("4(x2),2", 2, 1, CUDA_VISIBLE_DEVICES="0,1,2,3"), [1, 3]),
        (slurm("4", 0, 3, CUDA_VISIBLE_DEVICES="3"), None),
        (slurm("2", 0, 1, CUDA_VISIBLE_DEVICES="0,1", SLURM_GPUS_PER_TASK="2"), None),
        (slurm("4", 0, 3, JAX_LOCAL_DEVICE_IDS="0"), None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_RANK": "2"}, [2]),
    ],
)
def test_tasks_on_one_node_divide_its_cards(environment, cards):
    assert machine.own_gpus(environment) == cards
