"""sbart-dist report: write an HTML page about a study or a fit."""

import argparse
import sys
from pathlib import Path

from sbart_dist.errors import InputError

_PAGE = "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The page is one file that needs no network. The study may be unfinished or running."
    parser.add_argument("folder", metavar="DIR", help="the output of 'run' or of 'fit'")
    parser.add_argument("others", metavar="DIR", nargs="*", help="more studies, to compare with the first")
    parser.add_argument(
        "--output",
        metavar="FILE",
        help=f"default: {_PAGE} in DIR or, for S3 or several studies, in this folder",
    )
    parser.add_argument(
        "--setting",
        metavar="SETTING",
        action="append",
        help="a setting to plot in detail, as the page names it, such as 'data.p=5 model=paper'; "
        "may be repeated (default: up to six, spread over the study)",
    )
    parser.add_argument(
        "--trust", action="store_true", help="import the study's own data and model classes from where it ran"
    )


def run(args: argparse.Namespace) -> int:
    from sbart_dist.report import write_report
    from sbart_dist.report.html.study_page import edits_of
    from sbart_dist.results.study import open_study
    from sbart_dist.store.fits.saved import is_fit
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.manifest import MANIFEST

    folder = open_folder(args.folder)
    others = getattr(args, "others", [])
    page = Path(args.output or (folder.path(_PAGE) if folder.is_local and not others else _PAGE))
    if page.suffix.lower() not in (".html", ".htm") and page.expanduser().is_file():
        raise InputError(f"{page} exists and is not an HTML file; choose another --output")
    if folder.is_local and not others and is_fit(folder.location):
        from sbart_dist.estimator.sbart_density import SBARTDensity

        write_report(SBARTDensity.load(folder.location), page, args.setting)
    elif MANIFEST in folder.names():
        study = open_study([args.folder, *others], trust=args.trust)
        write_report(study, page, args.setting)
        for warning in edits_of(study):
            print(f"sbart-dist report: {warning}", file=sys.stderr)
    else:
        raise InputError(f"{folder.location} is neither the output of a study nor a saved fit")
    print(f"Wrote {page}")
    return 0
