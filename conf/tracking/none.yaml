# `sbart-dist sync` can fill MLflow in later.
enabled: false
uri: null
experiment: sbart-dist
