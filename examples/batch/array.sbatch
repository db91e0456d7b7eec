#!/usr/bin/env bash
#SBATCH --job-name=epitk
#SBATCH --array=1-4
#SBATCH --cpus-per-task=1
#SBATCH --time=00:10:00
#SBATCH --output=out/slurm-%a.log
# Run `make out/scenarios.csv`, then `sbatch --wait array.sbatch`, then `epi-summary 'out/shard-*.parquet'`.
set -euo pipefail

epi-gillespie seir out/scenarios.csv --set N=10000 --set I0=10 --runs "${RUNS:-20000}" --emit outcomes --seed 1 \
  --shard auto -o "out/shard-$SLURM_ARRAY_TASK_ID.parquet"
