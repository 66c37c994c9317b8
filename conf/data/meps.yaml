# BMI of women aged 25 to 35 in the Medical Expenditure Panel Survey. Replication r holds out fold r.
_target_: sbart_dist.data.meps.Meps
path: null # the 2015 file HC-181; null: FOLDER/real/meps2011_women.csv
folder: null # null: SBART_DATA, or else the nearest data/ or shared/data/ at or above the working directory
folds: 5 # 1: fit all rows, and score the same rows
grid_points: 401 # of the grid of BMI on which densities are scored
