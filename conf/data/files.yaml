# Saved simulations. Replication r reads FOLDER/simulated/PROBLEM_pP_rR_{train,test}.csv.
_target_: sbart_dist.data.files.SimulatedFiles
problem: dunson # or orlandi, friedman, linear
p: 20
folder: null # null: SBART_DATA, or else the nearest data/ or shared/data/ at or above the working directory
grid_points: 301
