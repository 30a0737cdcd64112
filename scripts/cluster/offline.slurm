#!/bin/bash
#SBATCH --job-name=rbhpc
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#
#     sbatch offline.slurm CASE MODEL.h5 [options of rbhpc offline]
#
# Five minutes before the time limit the run saves a model and the job requeues itself. After a
# preemption or a node failure Slurm requeues it, and it resumes at the step that was in flight.
set -u
case_name=$1 model=$2
shift 2
rbhpc=${RBHPC:-rbhpc}
export OMP_NUM_THREADS=1
# A host that has been silent for 25 s ends the job. By default, Open MPI waits for eight minutes.
export OMPI_MCA_oob_tcp_keepalive_time=10 OMPI_MCA_oob_tcp_keepalive_intvl=5
export OMPI_MCA_oob_tcp_keepalive_probes=3
# By default, Open MPI kills its ranks one second after it passes SIGTERM on.
# After the loss of a host it waits this long four times over, so more would delay the requeue.
export OMPI_MCA_odls_base_sigkill_timeout=20

mpirun -n "$SLURM_NTASKS" "$rbhpc" offline "$case_name" -o "$model" --resume "$@" &
launcher=$!
trap 'kill -USR1 "$launcher"' USR1
# A trapped signal interrupts `wait`, so wait again until the run has really ended.
while wait "$launcher"; status=$?; kill -0 "$launcher" 2>/dev/null; do :; done

was_stopped() { "$rbhpc" info "$model" --json | grep -q '"outcome": "stopped"'; }
# A system that still lacks components has no model, and ends with 75.
if [ "$status" = 75 ] || { [ "$status" = 0 ] && was_stopped; }; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
