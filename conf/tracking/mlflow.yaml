enabled: true
uri: null  # null: MLFLOW_TRACKING_URI if it is set, or else mlflow.db in the working folder
experiment: sbart-dist
