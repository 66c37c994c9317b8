import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def keep_to_this_machine():
    """Tests never use the tracking server or the cloud account of whoever runs them."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("MLFLOW_", "AWS_", "FSSPEC_")):
                patch.delenv(name)
        patch.setenv("SBART_DIST_FILE_LAG_SECONDS", "2")  # or each file that a test removes costs a minute
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        yield
