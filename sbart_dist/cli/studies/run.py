"""sbart-dist run: run a study, or resume or extend one."""

import argparse

from sbart_dist.cli.studies.run_options import add_running_options, run_or_preview


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no data, model or sweep given, a small default study runs. Example: "
        "sbart-dist run -m data.p=5,20 model.n_trees=20,50 replications=3 output=DIR"
    )
    add_running_options(parser)
    parser.add_argument("--config-name", "-cn", metavar="NAME", default="config", help="the primary config")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.study.planning.plan import make_plan

    return run_or_preview(make_plan(args.overrides, args.config_dir, args.config_name), args)
