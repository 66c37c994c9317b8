"""What to do when the user's code, or a data file, is no longer what gave the stored results."""

from functools import cache

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting
from sbart_dist.store.records import CHAINS, SCORES, lacking_metrics, read_records
from sbart_dist.study.planning.settings import data_key, fingerprints_of
from sbart_dist.targets.digests import digest
from sbart_dist.targets.fingerprints import targets_in


def settle_edits(
    folder: Folder, stored: list[Setting], wanted: list[Setting], on_change: str
) -> tuple[list[Setting], list[str]]:
    """Bring the stored fingerprints up to date. Gives the settings whose results must go, and notes."""
    code = {target: fingerprint for setting in wanted for target, fingerprint in setting.code.items()}
    digests = {data_key(setting): setting.data_digest for setting in wanted}
    redone, changed, unrecorded = [], set(), set()
    for setting in stored:
        edited = {target for target, old in setting.code.items() if code.get(target, old) != old}
        data_digest = digests.get(data_key(setting), setting.data_digest)
        has_other_data = data_digest != setting.data_digest
        has_results = (edited or has_other_data) and _has_results(folder, setting)
        if edited and has_results and on_change == "refuse":
            raise _refusal(folder, edited)
        if has_other_data and has_results and on_change != "redo":
            source = setting.config["data"].get("path") or setting.config["data"]["_target_"]
            raise InputError(
                f"the data ({source}) has changed since the study in {folder.location} began. "
                "Choose another output, or add --redo-changed to discard and redo the results on it"
            )
        if (edited or has_other_data) and (on_change == "redo" or not has_results):
            redone.append(setting)
        changed |= edited if has_results else set()
        own = {target: code[target] for target in targets_in(setting.config) if target in code}
        unrecorded |= own.keys() - setting.code.keys()
        setting.code, setting.data_digest = setting.code | own, data_digest

    notes = []
    if unrecorded:
        notes.append(f"The study has no fingerprint of {_listed(unrecorded)}, and takes it to be unchanged.")
    if on_change == "redo" and redone:
        notes.append(
            f"{_listed(changed) or 'The data'} changed: the results of {len(redone):,} setting(s) are redone."
        )
    elif changed:
        notes.append(f"The change to {_listed(changed)} is accepted: the stored results stay.")
    return redone, notes


def settle_metrics(
    folder: Folder, stored: list[Setting], wanted: list[Setting], on_change: str, is_whole: bool
) -> list[str]:
    """A metric stays with a study once it is added. One whose config changes is computed again."""
    fingerprints = cache(lambda target: fingerprints_of({"_target_": target}).get(target))
    by_config = {digest(setting.config): setting for setting in stored}
    inherited = {} if is_whole else {name: about for old in stored for name, about in old.metrics.items()}
    notes, holding = set(), cache(lambda name: any(_has_metric(folder, one, name) for one in stored))
    for setting in wanted:
        known = by_config.get(digest(setting.config))
        held = inherited | (known.metrics if known else {})
        metrics = {}
        for name, about in (setting.metrics if is_whole else held | setting.metrics).items():
            old = held.get(name)
            if old is not None and old["config"] == about["config"]:
                code = {target: fingerprints(target) or was for target, was in old["code"].items()}
                edited = {target for target in code if code[target] != old["code"][target]}
                if edited and on_change == "refuse" and holding(name):
                    raise _refusal(folder, edited)
                about = old | {"code": code}
                if edited and on_change != "accept":
                    about["version"] = digest([old["config"], code])[:12]
            is_new = known and about["version"] != known.metrics.get(name, {}).get("version")
            if known and is_new and _has_results(folder, known):
                how = (
                    "from the stored fits" if known.keep_every else "by fitting again, as no draws were kept"
                )
                notes.add(f"{name} is computed {how}.")
            metrics[name] = about
        (known or setting).metrics = metrics
    return sorted(notes)


def _refusal(folder: Folder, targets: set[str]) -> InputError:
    return InputError(
        f"the code of {_listed(targets)} has changed since it gave the results in {folder.location}. Add "
        "--redo-changed to discard and redo just those, or --accept-changed if the change cannot alter them"
    )


def _has_results(folder: Folder, setting: Setting) -> bool:
    return any(folder.names(f"{kind}/{setting.name}") for kind in (CHAINS, SCORES))


def _has_metric(folder: Folder, setting: Setting, name: str) -> bool:
    records = read_records(folder, SCORES, setting.name) if name in setting.metrics else ()
    return any(name not in lacking_metrics(setting, record) for _, record in records)


def _listed(targets: set[str]) -> str:
    return " and ".join(sorted(targets))
