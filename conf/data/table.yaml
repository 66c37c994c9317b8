# Your own file, by cross-validation. Row i is in fold i mod folds, and replication r holds out fold r.
_target_: sbart_dist.data.folds.Table
path: ???
target: ???
predictors: null # null: every other column
folds: 5 # 1: fit all rows, and score the same rows
grid_points: 401
read: # how to read the file; null: work it out
  categorical: []
  ignore: []
  missing: []
  encoding: null
  delimiter: null
  decimal: null
  date_order: null
  sheet: null
  header_line: null
