"""What `run` and `resume` share: their options, and what they do with a plan."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sbart_dist.study.planning.plan import StudyPlan


def add_running_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides; A,B sweeps over A and B")
    add("-m", "--multirun", action="store_true", help="as in Hydra; a sweep also runs without it")
    add("--config-dir", "-cd", metavar="DIR", help="a folder of your own configs, searched first")
    add("--dry-run", action="store_true", help="print the config, the grid and what is left to do")
    add("--estimate", action="store_true", help="time a short pilot, and print the CPU hours, disk and files")
    add("--detach", action="store_true", help="run the driver as a job, or in the background, and return")
    changed = parser.add_mutually_exclusive_group()
    for choice, effect in (("redo", "discard and redo the results of"), ("accept", "keep the results of")):
        changed.add_argument(
            f"--{choice}-changed",
            dest="on_change",
            action="store_const",
            const=choice,
            help=f"{effect} code that has been edited since",
        )


def run_or_preview(plan: "StudyPlan", args: argparse.Namespace, command_line: list[str] | None = None) -> int:
    from sbart_dist.cli.studies import display

    command_line = command_line or getattr(args, "command_line", [])
    plan = replace(plan, on_change=getattr(args, "on_change", None) or "refuse", command=command_line)
    if args.dry_run or getattr(args, "estimate", False):
        from sbart_dist.cli.studies.preview import preview

        return preview(plan, with_config=args.dry_run, with_estimate=getattr(args, "estimate", False))
    if getattr(args, "detach", False):
        from sbart_dist.cli.studies.detach import detach
        from sbart_dist.cli.studies.preview import look_ahead

        look_ahead(plan)  # a refusal belongs on this terminal, and not in the driver's log
        return detach(plan, command_line)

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
