# Shared by the job scripts.
set -euo pipefail
source "$HPCGRATING_JOBS/site.sh"
read -ra launcher <<< "$HPCGRATING_LAUNCHER"
# Since SLURM 22.05, srun does not always inherit the job's cores per task.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# Runs `hpcgrating ARGUMENTS` on all ranks. At the warning before the time limit it checkpoints and requeues the job.
run_resumably() {
    local status=0 job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
    "${launcher[@]}" "$HPCGRATING_PYTHON" -m hpcgrating "$@" &
    local ranks=$! signalled=yes
    # SLURM signals this shell alone; srun and mpiexec both pass the signal on.
    trap 'signalled=yes; kill -USR1 $ranks 2> /dev/null || true' USR1
    while [ $signalled = yes ]; do
        signalled=no status=0
        wait $ranks || status=$?
        [ $status -gt 128 ] || break
    done
    if [ $status = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$HPCGRATING_MAX_REQUEUES" ]; then
        echo "requeueing job ${job:-$SLURM_JOB_ID}"
        scontrol requeue "${job:-$SLURM_JOB_ID}"
    fi
    return $status
}
