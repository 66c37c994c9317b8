"""The classes that a stored setting names: whether they may be called, and whether they have been edited."""

from functools import cached_property

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest, Setting
from sbart_dist.targets.fingerprints import code_of, targets_in


class OwnCode:
    def __init__(self, folder: Folder, manifest: Manifest, setting: Setting, trust: bool) -> None:
        self.is_trusted = trust
        self._folder, self._manifest, self._setting = folder, manifest, setting

    @cached_property
    def folders(self) -> list[str]:
        """The working folder, and the config folder if there is one."""
        return [folder for folder in self._manifest.current_folders(self._folder) if folder]

    @cached_property
    def edited(self) -> list[str]:
        """Their files are read and not run, so this needs no trust."""
        parts = [self._setting.code, *(about["code"] for about in self._setting.metrics.values())]
        return [
            target
            for part in parts
            for target, fingerprint in part.items()
            if (code := code_of(target, self.folders)) is not None and code.fingerprint != fingerprint
        ]

    def check(self, section: str) -> None:
        """A store from elsewhere must not be able to call just any function."""
        from hydra.utils import get_object

        from sbart_dist.data.sources import Source
        from sbart_dist.model.interface import Estimator, Sampler
        from sbart_dist.targets.importing import allow_imports_from
        from sbart_dist.targets.reloading import use_code

        targets = list(targets_in(self._setting.config[section]))
        for target in (target for target in targets if target in self.edited):
            raise InputError(
                f"the code of {target} has changed since it gave these results. "
                "'sbart-dist resume' takes --redo-changed or --accept-changed"
            )
        for folder in self.folders if self.is_trusted else ():
            allow_imports_from(folder)
        use_code({target: self._setting.code[target] for target in targets if target in self._setting.code})
        for target in () if self.is_trusted else targets:
            try:
                found = None if "${" in target else get_object(target)
            except (ImportError, ValueError):
                found = None
            if not (isinstance(found, type) and issubclass(found, Source | Sampler | Estimator)):
                raise InputError(
                    f"the store's {section} config calls {target}, which is not a source or a method "
                    "that can be imported here. If you trust the store, open it with trust=True"
                )
