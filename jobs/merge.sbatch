#!/bin/bash
# Joins the files of an array into FOLDER/merged.h5:  jobs/submit merge FOLDER
#SBATCH --job-name=grating-merge
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
export HPCGRATING_JOBS=${HPCGRATING_JOBS:-$(dirname "$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed -n '1s/ .*//; 1p')")}
source "$HPCGRATING_JOBS/common.sh"

parts=("${1:?the folder of the array}"/part-*.h5)
"$HPCGRATING_PYTHON" -m hpcgrating merge "${parts[@]}" -o "$1/merged.h5"
# A task that left no file at either end of the array would not show as a gap.
if [ -s "$1/.tasks" ] && [ ${#parts[@]} -lt "$(< "$1/.tasks")" ]; then
    echo "only ${#parts[@]} of the $(< "$1/.tasks") tasks left a run file; submit the array again" >&2
    exit 1
fi
