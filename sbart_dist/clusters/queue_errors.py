"""A queue's refusals, and whether trying again can help. Most are neither known to pass nor known to be final."""

import re

# A busy or absent controller, or a limit on the number of jobs.
_TRANSIENT = re.compile(
    r"timed? ?out|unable to contact|not responding|connect|temporar|try again|retrying|queue full"
    r"|(Max|Grp)Submit|too many|would exceed|maximum number of jobs|job threshold|jobs are allowed",
    re.IGNORECASE,
)
# A name or an option that does not exist, or a request that no single job may make.
_FINAL = re.compile(
    r"(invalid|unknown|no such|bad|illegal|unrecognized|illegally formed) '?(partition|queue|account|qos|project"
    r"|resource|option|argument|feature|generic resource|wckey|attribute|-)|the requested .* does not exist"
    r"|is not a \w+ value|time limit is invalid|(Max|Min)\w*Per(Job|Node)|specification can ?not be satisfied"
    r"|node configuration is not available|exceeds queue resource limits|violates queue and/or server resource"
    r"|cannot exceed queue's hard limit|permission denied|unauthorized request|cannot use the queue"
    r"|no submit host|^cannot run \w+:",
    re.IGNORECASE,
)


class QueueError(Exception):
    """A command failed. The text is the queue's own reason."""

    @property
    def is_transient(self) -> bool:
        return _TRANSIENT.search(str(self)) is not None

    @property
    def is_final(self) -> bool:
        return _FINAL.search(str(self)) is not None and not self.is_transient
