"""--dry-run and --estimate: what a plan would do to its output, which they leave as it is."""

from dataclasses import replace

from sbart_dist.cli.studies import display
from sbart_dist.results.remaining import remaining
from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.study.planning.extend import reconcile
from sbart_dist.study.planning.plan import StudyPlan

Work = list[tuple[Setting, list[Unit]]]


def preview(plan: StudyPlan, with_config: bool, with_estimate: bool) -> int:
    work, notes = look_ahead(plan)
    if with_config:
        display.show_plan(plan)
    else:
        print("\n".join([display.describe_plan(plan), *plan.notes]))
    print("\n".join([*notes, _describe(work)]))
    if plan.options.until.se:
        print(f"until.se may then add replications, up to {plan.options.until.max_replications:,} a setting.")
    if with_estimate and any(units for _, units in work):
        _show_estimate(plan, work)
    return 0


def look_ahead(plan: StudyPlan) -> tuple[Work, list[str]]:
    """The units that are left, and notes. It refuses whatever a real run would."""
    folder = open_folder(plan.output)
    extension = reconcile(folder, plan, {})
    cleared, work = {setting.name for setting in extension.cleared}, []
    stale = {setting.name: replications for setting, replications in extension.edits.stale}
    for setting, asked in zip(extension.settings, plan.settings, strict=True):
        name = setting.name + "?" * (setting.name in cleared)  # a name under which no records lie
        live = setting.config | {part: asked.config[part] for part in ("data", "model")}
        sized = replace(setting, name=name, replications=asked.replications, config=live)
        units = [unit for unit in remaining(folder, sized) if unit.replication not in stale.get(name, ())]
        for replication in stale.get(name, ()):
            units += [Unit(name, replication, chain) for chain in (*range(setting.chains), None)]
        work.append((sized, units))
    return work, extension.notes


def _describe(work: Work) -> str:
    left = sum(len(units) for _, units in work)
    total = sum(setting.replications * (setting.chains + 1) for setting, _ in work)
    chains = sum(unit.chain is not None for _, units in work for unit in units)
    if not left:
        return f"Left to do: nothing. All {total:,} tasks are done."
    return f"Left to do: {left:,} of {total:,} tasks ({chains:,} chains, {left - chains:,} scorings or estimators)."


def _show_estimate(plan: StudyPlan, work: Work) -> None:
    from rich.filesize import decimal

    from sbart_dist.study.planning.estimate import estimate

    print("Timing a pilot on this machine...", flush=True)
    cost, piloted = estimate(open_folder(plan.output), work)
    print(
        f"Estimate, from a pilot of {piloted} setting(s): {cost.seconds / 3600:,.{4 if cost.seconds < 3600 else 1}f} "
        f"CPU hours ({cost.seconds:,.0f} s), {decimal(round(cost.bytes))} of disk, {cost.files:,.0f} files."
    )
    if any(setting.budget for setting, _ in work):
        print("Under mcmc=auto that is the most: chains that meet their targets stop sooner.")
