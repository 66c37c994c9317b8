"""sbart-dist run: run a study, or resume or extend one."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no data, model or sweep given, a small default study runs. Example: "
        "sbart-dist run -m data.p=5,20 model.n_trees=20,50 replications=3 output=DIR"
    )
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides; A,B sweeps over A and B"
    )
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="as in Hydra; a sweep also runs without it"
    )
    parser.add_argument(
        "--config-dir", "-cd", metavar="DIR", help="a folder of your own configs, searched first"
    )
    parser.add_argument("--config-name", "-cn", metavar="NAME", default="config", help="the primary config")
    parser.add_argument(
        "--dry-run", action="store_true", help="print the config and the grid, and run nothing"
    )
    parser.add_argument("--detach", action="store_true", help="run the driver as a job, or in the background")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.cli import display
    from sbart_dist.study.planning.plan import make_plan

    plan = make_plan(args.overrides, args.config_dir, args.config_name)
    if args.dry_run:
        display.show_plan(plan)
        return 0
    if getattr(args, "detach", False):
        from sbart_dist.cli.detach import detach

        return detach(plan, args.command_line)

    from sbart_dist.results.study import open_study
    from sbart_dist.study.execution.dispatch import StudyStoppedError
    from sbart_dist.study.execution.driver import run_plan
    from sbart_dist.study.execution.signals import interruptible

    messages = display.console(stderr=True)
    messages.print("\n".join([display.describe_plan(plan), *plan.notes]))
    try:
        with interruptible():
            is_done = run_plan(plan, messages)
    except StudyStoppedError as error:
        messages.print(f"The study stopped: {error}\nWhat is finished is safe; the same command resumes it.")
        return 1
    except KeyboardInterrupt:
        messages.print("What is finished is safe; the same command resumes the study.")
        raise

    study = open_study(plan.output)
    display.show_summary(study)
    if not is_done:
        display.show_failures(study.status(), tracebacks=False)
    display.show_next_steps(plan)
    return 0 if is_done else 1
