# Saved simulations. Replication r reads FOLDER/simulated/PROBLEM_pP_rR_{train,test}.csv.
_target_: sbart_dist.data.files.SimulatedFiles
problem: dunson # or orlandi, friedman, linear
p: 20
folder: null # null: the environment variable SBART_DATA
grid_points: 301
