#!/usr/bin/env bash
# A run that checkpoints before its time limit and requeues itself, until it is finished.
#
#   sbatch --ntasks 256 --time 4:00:00 scripts/run.sbatch CASE.toml OUTPUT_DIR [OPTION...]
#
#   MFMFE_BINARY      the program; default: mfmfe-par on PATH
#   MFMFE_LAUNCHER    default: srun
#   MFMFE_REQUEUES    give up after this many; default: 100
#
# `scancel --batch --signal USR1 JOB` makes it checkpoint and requeue now. A plain scancel ends it for good.
#
#SBATCH --job-name mfmfe-par
#SBATCH --requeue
#SBATCH --open-mode append
#SBATCH --signal B:USR1@60
set -euo pipefail

usage='usage: sbatch run.sbatch CASE.toml OUTPUT_DIR [OPTION...]'
case_file=${1:?$usage}
output=${2:?$usage}
program=${MFMFE_BINARY:-mfmfe-par}
read -ra launcher <<<"${MFMFE_LAUNCHER:-srun}"

# One task of a job array has the array's own number, by which Slurm's commands would mean every task.
job_id=$SLURM_JOB_ID
[ -z "${SLURM_ARRAY_TASK_ID:-}" ] || job_id=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

# A file asks the program to stop. Not every launcher passes SIGUSR1 on to its ranks, and some end on it.
stop_file=$output/.stop-$job_id-${SLURM_RESTART_COUNT:-0}
job='' is_cancelled=''
ask_to_stop() {
    mkdir -p -- "$output" && : >"$stop_file"
    # srun does pass it on, which works on a full disk too.
    if [ -n "$job" ] && [ "${launcher[0]##*/}" = srun ]; then kill -USR1 "$job" 2>/dev/null; fi
}
trap 'ask_to_stop || true' USR1
trap 'is_cancelled=1; ask_to_stop || true' TERM
trap 'rm -f -- "$stop_file"' EXIT

# Slurm's commands fail while its controller is busy or restarts. retry ATTEMPTS COMMAND... doubles its pause each time.
retry() {
    local attempt
    for ((attempt = 1; attempt < $1; attempt++)); do
        if "${@:2}"; then return 0; fi
        sleep $((1 << (attempt - 1)))
    done
    "${@:2}"
}

# Prints the seconds that the job has left, or nothing if it has no limit or Slurm does not tell.
seconds_left() {
    local left part
    left=$(retry 3 squeue --noheader --job "$job_id" --format %L) || true
    if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
        part=("${BASH_REMATCH[@]}")
        echo $((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    elif [ "${SLURM_JOB_END_TIME:-0}" -gt "$(date +%s)" ]; then
        echo $((SLURM_JOB_END_TIME - $(date +%s)))
    fi
}

# Open MPI starts under srun only through PMIx. Since Slurm 22.05, srun does not inherit --cpus-per-task.
if [[ $("$program" --version) == *"Open MPI"* ]]; then export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}; fi
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# The program stops between steps when it sees its time run out. Slurm's signal cuts short a step that overruns.
options=(--output "$output" --restart --stop-file "$stop_file")
seconds=$(seconds_left)
[ -z "$seconds" ] || options+=(--max-time "$((seconds > 240 ? seconds - 120 : seconds / 2 + 1)) s")

"${launcher[@]}" "$program" "$case_file" "${options[@]}" "${@:3}" &
job=$!
# A signal interrupts `wait`. The last call gives the launcher's own status.
while kill -0 "$job" 2>/dev/null; do wait "$job" || true; done
wait "$job"
job=''

if [ -z "$is_cancelled" ] && grep -q '^ *"status": *"stopped"' "$output/summary.json"; then
    if [ ! -e "$output/checkpoint.h5" ]; then
        echo "error: stopped before its first checkpoint; submit it again with more time" >&2
        exit 1
    fi
    if [ "${SLURM_RESTART_COUNT:-0}" -ge "${MFMFE_REQUEUES:-100}" ]; then
        echo "error: not finished after ${SLURM_RESTART_COUNT:-0} requeues; submit it again to go on" >&2
        exit 1
    fi
    echo "Requeueing job $job_id"
    rm -f -- "$stop_file"
    retry 6 scontrol requeue "$job_id" || {
        echo "error: Slurm did not requeue job $job_id; submit it again to go on from its checkpoint" >&2
        exit 1
    }
fi
