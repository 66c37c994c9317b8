"""The files that go with a study's MLflow runs."""

from pathlib import Path

from omegaconf import OmegaConf

from sbart_dist.study.results import SettingResults, Study


def write_attachments(study: Study, setting: SettingResults | None, folder: Path) -> None:
    """Fill the folder for one setting's run or, with no setting, for the study's own.

    It is called on the tracking thread when a study ends or is synced, if the run has new results.
    """
    if setting is None:
        study.summary.reset_index().to_json(folder / "summary.json", orient="records", indent=1)
    else:
        OmegaConf.save(setting.config, folder / "config.yaml")
