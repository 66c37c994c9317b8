"""A connection to MLflow, and the experiment that a study's runs go into."""

import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest
from sbart_dist.study.tracking.sqlite_store import ARTIFACTS, check_usable, relocate_artifacts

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
    """Set MLflow's environment variables, which it reads on import, and import it. This takes seconds."""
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


def stored_uri(manifest: Manifest, folder: Folder) -> str | None:
    """The study's tracking URI, adjusted if its project has moved. None if the database's folder is gone."""
    uri = manifest.tracking["uri"]
    if (file := sqlite_file(uri)) is None or file.exists():
        return uri
    old_project, location = manifest.working_folder, Path(folder.location)
    was_in_project = file.is_relative_to(old_project)
    if was_in_project and folder.is_local and not location.is_relative_to(old_project):
        for project in location.parents:
            if (moved := project / file.relative_to(old_project)).exists():
                return f"sqlite:///{moved}"
    return uri if os.path.isdir(old_project if was_in_project else file.parent) else None


def describe_error(error: Exception) -> str:
    reason = " ".join(redact(str(error)).split())
    if isinstance(error, InputError):
        return reason
    if "429" in reason and "too many" in reason.lower():
        return "it keeps refusing requests as too many (HTTP 429)"
    if "Connection refused" in reason:
        return "the connection was refused"
    return f"{type(error).__name__}: {reason[:300]}"


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///").partition("?")[0]) if uri.startswith("sqlite:///") else None


def connect(uri: str) -> "MlflowClient":
    """A client that can write. A SQLite file is created if there is none."""
    import_mlflow()
    if (file := sqlite_file(uri)) is None:
        return open_client(uri)
    check_usable(file)
    if not file.exists():
        _create_database(file)
    client = open_client(uri)
    relocate_artifacts(file)
    return client


def open_client(uri: str) -> "MlflowClient":
    import_mlflow()
    import mlflow

    try:
        return mlflow.MlflowClient(tracking_uri=uri)
    except Exception as error:  # from MLflow or from Alembic, which both call a newer schema out of date
        found = re.search(r"(?:schema \(found version |locate revision identified by ')(\w+)", str(error))
        migrations = Path(mlflow.__file__).parent / "store/db_migrations/versions"
        if found is None or any(migrations.glob(f"{found[1]}_*.py")):
            raise
        raise InputError(
            f"a newer MLflow than this one ({mlflow.__version__}) has migrated the database. "
            "Upgrade with 'pip install --upgrade mlflow', or use another database"
        ) from None


def experiment_id(client: Any, uri: str, name: str) -> str:
    """A deleted experiment's name cannot be used again, so a number is then added to it."""
    from mlflow.exceptions import MlflowException

    candidate, count = name, 1
    while (experiment := client.get_experiment_by_name(candidate)) is not None:
        if experiment.lifecycle_stage == "active":
            return experiment.experiment_id
        count += 1
        candidate = f"{name}-{count}"
    file = sqlite_file(uri)
    artifacts = None if file is None else str(file.parent / ARTIFACTS)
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

    with tempfile.TemporaryDirectory(prefix=f"{file.name}-", dir=file.parent) as scratch:
        draft = Path(scratch, file.name)
        SqlAlchemyStore(f"sqlite:///{draft}", str(file.parent / ARTIFACTS)).engine.dispose()
        try:
            os.link(draft, file)  # unlike a rename, never replaces
        except OSError:  # it exists, or the mount has no hard links, which each reports in its own way
            if not file.exists():
                draft.rename(file)
