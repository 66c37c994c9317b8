"""What differs between SLURM, PBS, SGE and LSF: their commands, their answers and their directives."""
