"""Telling a task of an srun step from a process that has only inherited the step's variables."""

import os
import re
from typing import Any

# Launchers give these to their ranks.
_RANK_VARIABLES = ("PMI_RANK", "PMI_FD", "PMIX_RANK", "PMIX_NAMESPACE", "PALS_RANKID", "PALS_APID")


def step_is_inherited() -> bool:
    """Whether this is a command typed in an `srun --pty` shell, or part of a batch script submitted from a step."""
    # Both of those are task 0.
    if "SLURM_STEP_NUM_TASKS" not in os.environ or os.environ.get("SLURM_PROCID") != "0":
        return False
    # Imported late, so that a start outside SLURM does not pay for it.
    import psutil

    from_terminal = "SLURM_PTY_PORT" in os.environ
    try:
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        if _has_other_launcher(task):
            return False
        # An srun that is typed in such a shell passes the variable on, but gives its tasks no terminal.
        if from_terminal and task.terminal() is not None:
            return task.pid != os.getpid() and (_has_job_control(task.pid) or not _can_reach_other_tasks())
    except (KeyError, ValueError, OSError, psutil.Error):
        # A container may hide the task.
        return from_terminal and (psutil.Process().terminal() is not None or not _can_reach_other_tasks())
    try:
        # The daemon that started the task names its step in its title.
        return bool(re.search(r"\.(batch|interactive)\b", " ".join(psutil.Process(task.ppid()).cmdline())))
    except psutil.Error:
        return False


def _has_other_launcher(task: Any) -> bool:
    """Whether a launcher between SLURM's task and this process has given it a rank."""
    given = task.environ()
    return any(os.environ[name] != given.get(name) for name in _RANK_VARIABLES if name in os.environ)


def _has_job_control(shell: int) -> bool:
    """An interactive shell gives each command a process group of its own, and a wrapper script does not."""
    return os.getpgid(shell) != os.getpgrp()


def _can_reach_other_tasks() -> bool:
    return any(name in os.environ for name in _RANK_VARIABLES)
