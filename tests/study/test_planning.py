import subprocess
import sys

import pytest

from sbart_dist.cli import main
from sbart_dist.study.planning.plan import make_plan


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid(*overrides, **options):
    plan = make_plan(overrides, **options)
    return [setting.label(plan.swept) for setting in plan.settings]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_help_imports_nothing_heavy():
    script = """
import sys
from sbart_dist.cli import main
for command in ([], ["run"], ["status"], ["sync"], ["ui"]):
    try:
        main([*command, "--help"])
    except SystemExit:
        pass
sys.exit(", ".join({"numpy", "hydra", "rich", "mlflow"} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "--dry-run" in result.stdout


def test_the_default_sweep_stands_until_the_user_says_what_to_study():
    default = [
        f"model={model} data.p={p} model.n_trees={trees}"
        for model in ("paper", "paper_sparse", "default")
        for p in (5, 20)
        for trees in (20, 50)
    ]
    assert grid() == grid("output=here", "mcmc.draws=10", "replications=1") == default
    assert grid("data.p=7") == grid("model=paper") == [""]
    assert grid("seed=1,2") == ["seed=1", "seed=2"]


def test_the_default_output_follows_the_settings_but_not_their_number_of_replications():
    assert make_plan([]).output == make_plan(["replications=9", "mcmc.chains=2"]).output == "outputs/default"
    assert make_plan(["data.p=7"]).output == make_plan(["data.p=7", "replications=9"]).output
    assert (
        len({make_plan(overrides).output for overrides in ([], ["data.p=7"], ["data.p=8"], ["seed=1"])}) == 4
    )


def test_hydra_grammar():
    assert grid("data.p=range(2,7,2)") == ["data.p=2", "data.p=4", "data.p=6"]
    assert grid("mcmc=glob([q*,l*])", "data.p=5,5") == ["mcmc=long data.p=5", "mcmc=quick data.p=5"]
    config = make_plan(["data.p=7", "model.n_trees=${data.p}", "~model.link"]).settings[0].config
    assert config["model"]["n_trees"] == 7 and "link" not in config["model"]
    assert make_plan(["output=données (1), new"]).output == "données (1), new"


def test_a_key_applies_to_those_options_of_a_group_that_have_it():
    assert grid("model=default,dp_mixture", "model.n_trees=20,50") == [
        "model=default model.n_trees=20",
        "model=default model.n_trees=50",
        "model=dp_mixture",
    ]


def test_an_experiment_in_the_users_folder_declares_its_sweep(tmp_path):
    write(
        tmp_path / "my conf/experiment/mine.yaml",
        """# @package _global_
defaults: [{override /mcmc: quick}]
replications: 2
hydra: {sweeper: {params: {model: "default,paper"}}}
cases:
  - {data: dunson, data.p: "5,20"}
  - {data: friedman, replications: 7}
""",
    )
    plan = make_plan(["experiment=mine"], "my conf")
    assert plan.swept == ["model", "data", "data.p"] and plan.output == "outputs/mine"
    assert [setting.replications for setting in plan.settings] == [2, 2, 2, 2, 7, 7]
    assert plan.settings[0].config["mcmc"]["draws"] == 100
    assert grid("experiment=mine", "model=paper", "data.p=8", config_dir="my conf") == [
        "model=paper data=dunson data.p=8",
        "model=paper data=friedman data.p=8",
    ]
    other_cases = "cases=[{data:linear},{data:orlandi}]"
    assert grid("experiment=mine", "model=paper", other_cases, config_dir="my conf") == [
        "model=paper data=linear",
        "model=paper data=orlandi",
    ]


def test_the_users_configs_come_before_ours(tmp_path):
    write(tmp_path / "conf/mcmc/default.yaml", "{chains: 1, warmup: 2, draws: 3, thin: 4}")
    write(tmp_path / "conf/study.yaml", "{defaults: [config, _self_], seed: 9}")
    (setting,) = make_plan([], "conf", "study").settings
    assert (setting.chains, setting.config["seed"]) == (1, 9)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.n_tres=5", "Did you mean model.n_trees?"),
        ("n_trees=5", "Did you mean model.n_trees?"),
        ("+model.trees=5", "trees is not a setting"),
        ("+replicates=5", "replicates is not a key"),
        ("model.n_trees=20,0", "n_trees=0"),
        ("model.link=probt", "'probt'"),
        ("model=papre", "default, dp_mixture"),
        ("model._target_=nowhere.Model", "cannot build model._target_=nowhere.Model"),
        ("model.lower=inf", "model.lower=inf"),
        ("data.n=abc", "data.n must be a whole number"),
        ("data=table", "data.path"),
        ("mcmc.draws=2.5", "mcmc.draws=2.5"),
        ("replications=0", "replications=0"),
        ("replications=1,2", "replications cannot be swept"),
        ("replications=999999", "the most that one holds"),
        ("cluster.workers=0", "cluster.workers=0"),
        ("seed=range(1000000000000)", "more than 10,000"),
        ("seed=interval(0,1)", "must list its values"),
        ("keep=some", "keep='some'"),
        ("mcmc.warmup=-1", "mcmc.warmup=-1"),
        ("until.se.tvv=0.1", "there is no such metric"),
        ("metrics.m._target_=nowhere.f", "cannot import metrics.m._target_=nowhere.f"),
        ("metrics.m._target_=os.getcwd", "cannot be called with (fit, data)"),
        ("metrics.tv._target_=operator.add", "the name tv clashes"),
        ("estimands.q={kind:quantile,x:{x1:0.5}}", "estimands.q: kind=quantile needs a level"),
        ("estimands.q={kind:mean,x:{age:3}}", "age is not among the predictors"),
        ("data.p", "write KEY=VALUE"),
        ("data.p=(5", "cannot read the override"),
        ("output=s3://key:hunter2@bucket/study", "put credentials in the environment"),
    ],
)
def test_bad_input_is_refused_before_any_work(override, message, capsys, tmp_path):
    assert main(["run", override]) == 2
    error = capsys.readouterr().err
    assert message in error and "hunter2" not in error
    assert not list(tmp_path.iterdir())


def test_a_key_that_is_given_twice_is_pointed_out():
    (note,) = make_plan(["data.p=5", "data.p=20", "seed=1", "seed=1"]).notes
    assert "only data.p=20 counts" in note and "data.p=5,20" in note


def test_a_dry_run_prints_the_config_and_the_grid(capsys, tmp_path):
    assert main(["run", "seed=1,2", "--dry-run", "tracking.uri=http://me:hunter2@127.0.0.1:1"]) == 0
    printed = capsys.readouterr().out
    assert "link: probit" in printed and "2 settings, 6 replications, 24 chains" in printed
    assert "hunter2" not in printed and not list(tmp_path.iterdir())
