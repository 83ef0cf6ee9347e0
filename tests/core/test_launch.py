"""Variables that a real SLURM gives, with a task that cannot be seen, as in a container."""

import pytest

from hpcgrating.core import launch
from hpcgrating.core.memory import node_memory


@pytest.mark.parametrize(
    ("variables", "rank"),
    [({"SLURM_PROCID": "0"}, None), ({"SLURM_PROCID": "2", "PMIX_RANK": "2"}, 2)],
    ids=["the shell", "a task of an srun that was typed in it"],
)
def test_only_the_first_task_can_be_an_interactive_shell(monkeypatch, variables, rank):
    for name, value in ({"SLURM_PTY_PORT": "1234", "SLURM_STEP_NUM_TASKS": "4"} | variables).items():
        monkeypatch.setenv(name, value)
    assert getattr(launch.detect(), "rank", None) == rank


def test_memory_by_core_counts_every_rank_even_if_the_launchers_daemon_has_one_core(monkeypatch):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    for name, value in {"MEM_PER_CPU": 10, "CPUS_ON_NODE": 1, "CPUS_PER_TASK": 2}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert node_memory.__wrapped__(3) == 60 << 20
