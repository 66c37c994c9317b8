# Workers as SGE jobs, with the settings of slurm.yaml. See docs/clusters.md.
defaults:
  - slurm
  - _self_
kind: sge
