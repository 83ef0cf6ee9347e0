#!/bin/bash
# Joins the files of an array into FOLDER/merged.h5:  jobs/submit merge FOLDER
#SBATCH --job-name=grating-merge
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
export HPCGRATING_JOBS=${HPCGRATING_JOBS:-$(dirname "$(squeue -h -j "$SLURM_JOB_ID" -o %o | sed -n '1s/ .*//; 1p')")}
source "$HPCGRATING_JOBS/common.sh"

"$HPCGRATING_PYTHON" -m hpcgrating merge "${1:?the folder of the array}"/part-*.h5 -o "$1/merged.h5"
