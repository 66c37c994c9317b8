"""--detach: hand a command that runs a study to a job, or to a process in the background."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.study.planning.plan import StudyPlan


def detach(plan: "StudyPlan", command_line: Sequence[str]) -> int:
    from sbart_dist.store.folder import open_folder
    from sbart_dist.study.detached.launch import launch
    from sbart_dist.study.planning.extend import reconcile

    arguments = [word for word in command_line if not (len(word) > 3 and "--detach".startswith(word))]
    try:
        reconcile(folder := open_folder(plan.output), plan, {})  # refuses here what the driver would
        driver = launch(folder, plan.options.cluster, arguments)
    except OSError as error:
        raise InputError(f"cannot write to output={plan.output}: {error}") from None
    output = shlex.quote(plan.output)
    print(f"The driver is {driver}. Its log: {driver.log}")
    print(f"Follow it with: sbart-dist status {output} --watch\nStop it with:   sbart-dist stop {output}")
    return 0
