"""sbart-dist check-cluster: try a cluster with one small job."""

import argparse
import textwrap

from sbart_dist.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Give it the overrides that you will give to 'run'. The exit status is 0 only if all is well. "
        "Example: sbart-dist check-cluster cluster=slurm cluster.queue=short output=DIR"
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides, as for 'run'")
    add("--config-dir", "-cd", metavar="DIR", help="a folder of your own configs, searched first")
    add("--config-name", "-cn", metavar="NAME", default="config", help="the primary config")
    add("--timeout", type=float, default=600, metavar="SECONDS", help="to wait for the worker (%(default)s)")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.clusters.checking import try_cluster
    from sbart_dist.study.execution.signals import interruptible
    from sbart_dist.study.planning.plan import make_plan

    if not args.timeout > 0:
        raise InputError("--timeout must be a positive number of seconds")
    plan, is_ok = make_plan(args.overrides, args.config_dir, args.config_name), True
    with interruptible():
        for finding in try_cluster(plan.options.cluster, plan.output, args.timeout):
            is_ok &= finding.is_ok
            text = f"{finding.question}: {finding.details}" if finding.details else finding.question
            print(("ok      " if finding.is_ok else "FAILED  ") + textwrap.indent(text, " " * 8).lstrip())
    print("The cluster is ready." if is_ok else "Mend that and check again: anything after it was not tried.")
    return 0 if is_ok else 1
