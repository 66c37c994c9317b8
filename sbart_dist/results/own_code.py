"""The classes that a stored setting names: whether they may be called, and whether they have been edited."""

from functools import cached_property
from weakref import WeakKeyDictionary

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest, Setting
from sbart_dist.targets.fingerprints import targets_in
from sbart_dist.targets.inputs import Inputs, parts_of

_INPUTS: WeakKeyDictionary[Folder, Inputs] = (
    WeakKeyDictionary()
)  # an open study's settings share their reading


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
        """Its targets and listed files that have changed. They are read and not run, so this needs no trust."""
        inputs = _INPUTS.setdefault(self._folder, Inputs(self.folders))
        return [name for part in parts_of(self._setting) for name in inputs.edited(part)]

    def check(self, section: str) -> None:
        """Refuse a section's classes if they have been edited, or may not be called."""
        for target in (
            target for target in targets_in(self._setting.config[section]) if target in self.edited
        ):
            raise InputError(
                f"the code of {target} has changed since it gave these results. "
                "'sbart-dist resume' takes --redo-changed or --accept-changed"
            )
        self.check_trusted(section)

    def check_trusted(self, section: str) -> None:
        """A store from elsewhere must not be able to call just any function."""
        from hydra.utils import get_object

        from sbart_dist.data.sources import Source
        from sbart_dist.model.interface import Estimator, Sampler
        from sbart_dist.targets.importing import allow_imports_from
        from sbart_dist.targets.reloading import use_code

        targets = list(targets_in(self._setting.config[section]))
        for folder in self.folders if self.is_trusted else ():
            allow_imports_from(folder)
        use_code(
            {
                target: code
                for target, code in self._setting.code.items()
                if target in targets and target not in self.edited
            }
        )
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
