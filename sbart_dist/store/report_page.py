"""The report that lies in a study's or a fit's folder."""

from sbart_dist.store.folder import Folder

REPORT = "report.html"

_SIGNATURE = b"<footer>Written by sbart-dist "


def remove_stale_report(folder: Folder) -> None:
    """For when the results change. A page of the user's own stays."""
    if _SIGNATURE in (folder.read(REPORT) or b""):
        folder.remove(REPORT)
