# Log nothing as the study runs. `sbart-dist sync DIR` can fill MLflow in later.
enabled: false  # whether the study logs to MLflow as it runs
uri: null  # where a later sync sends the runs; null: MLFLOW_TRACKING_URI if it is set, or else mlflow.db
experiment: sbart-dist  # the MLflow experiment that a later sync fills
