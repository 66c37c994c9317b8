"""A connection to MLflow, and the experiment that a study's runs go into."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow import MlflowClient

_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # a blind retry could create a run twice
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
}


def import_mlflow() -> None:
    """It takes seconds, and reads its environment as it loads."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    import mlflow  # noqa: F401


def tracking_uri(configured: str | None) -> str:
    """SQLite paths are made absolute, so that the URI means the same in any folder."""
    uri = configured or os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    if "://" not in uri and uri.endswith((".db", ".sqlite")):
        uri = f"sqlite:///{uri}"
    if uri.startswith("sqlite:///"):
        return "sqlite:///" + os.path.abspath(os.path.expanduser(uri.removeprefix("sqlite:///")))
    return uri


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None


def connect(uri: str) -> "MlflowClient":
    import_mlflow()
    from mlflow import MlflowClient

    if (file := sqlite_file(uri)) is not None and not file.exists():
        _create_database(file)
    return MlflowClient(tracking_uri=uri)


def experiment_id(client: "MlflowClient", uri: str, name: str) -> str:
    """A deleted experiment's name cannot be used again, so a number is then added to it."""
    from mlflow.exceptions import MlflowException

    candidate, count = name, 1
    while (experiment := client.get_experiment_by_name(candidate)) is not None:
        if experiment.lifecycle_stage == "active":
            return experiment.experiment_id
        count += 1
        candidate = f"{name}-{count}"
    file = sqlite_file(uri)
    artifacts = None if file is None else str(file.parent / "mlartifacts")
    try:
        return client.create_experiment(
            candidate, artifacts, {"mlflow.experimentKind": "custom_model_development"}
        )
    except MlflowException:
        if (experiment := client.get_experiment_by_name(candidate)) is None:
            raise
        return experiment.experiment_id  # another study was quicker


def _create_database(file: Path) -> None:
    """MLflow builds its schema in many steps, with no lock: a kill or a second study would ruin the file."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    file.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f"{file.name}-", dir=file.parent) as scratch:
        draft = Path(scratch, file.name)
        SqlAlchemyStore(f"sqlite:///{draft}", str(file.parent / "mlartifacts")).engine.dispose()
        with suppress(FileExistsError):
            try:
                os.link(draft, file)  # unlike a rename, never replaces
            except PermissionError:  # a file system with no links
                if not file.exists():
                    draft.rename(file)
