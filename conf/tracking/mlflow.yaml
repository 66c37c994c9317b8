# Mirror the study in MLflow: see docs/mlflow.md.
enabled: true  # whether the study logs to MLflow as it runs
uri: null  # a database or a tracking server; null: MLFLOW_TRACKING_URI if it is set, or else mlflow.db in the working folder
experiment: sbart-dist  # the MLflow experiment that gets the runs
