"""The values that a sweep takes, and how they appear in labels, pandas and xarray."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from sbart_dist import InputError, open_study
from sbart_dist.cli import main
from sbart_dist.study.planning.overrides import values_of
from sbart_dist.study.planning.plan import make_plan
from sbart_dist.study.planning.sweep import expand


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labels(*overrides):
    plan = make_plan(overrides)
    return [setting.label(plan.swept) for setting in plan.settings]


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("range(0.7,1.0,0.1)", [0.7, 0.8, 0.9]),
        ("range(0,0.4,0.1)", [0.0, 0.1, 0.2, 0.3]),
        ("range(0.3,-0.1,-0.1)", [0.3, 0.2, 0.1, 0.0]),
        ("range(1e-7,4e-7,1e-7)", [1e-7, 2e-7, 3e-7]),
        ("sort(range(0.7,1.0,0.1),reverse=true)", [0.9, 0.8, 0.7]),
        ("range(9007199254740993,9007199254740995)", [9007199254740993, 9007199254740994]),
    ],
)
def test_a_range_gives_the_values_that_one_would_type(sweep, values):
    assert repr(values_of([f"key={sweep}"])["key"]) == repr(values)


def test_a_count_may_be_written_with_an_exponent(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/big.yaml").write_text("# @package _global_\ndata: {n_test: 2e2}")
    overrides = ["experiment=big", "data.n=range(1e3,3e3,1e3)", "replications=1e1", "mcmc={draws:2e2}"]
    config = expand([*overrides, "+model.share=1.0"], ".").points[1].config
    found = [config["data"]["n"], config["data"]["n_test"], config["replications"], config["mcmc"]["draws"]]
    assert repr([*found, config["model"]["share"]]) == "[2000, 200, 10, 200, 1.0]"


def test_a_swept_mapping_is_labelled_by_the_entries_that_differ():
    swept = "model.prior={tau_mean:0.1,warp_sd:0.2},{tau_mean:0.5,warp_sd:0.2}"
    assert labels(swept) == ["model.prior.tau_mean=0.1", "model.prior.tau_mean=0.5"]
    assert labels("mcmc={warmup:5,thin:1},{warmup:9,thin:1}") == ["mcmc.warmup=5", "mcmc.warmup=9"]
    cases = "cases=[{model.prior:{tau_mean:0.1}},{model:{link:logit,point_masses:[0]}}]"
    plan = make_plan([cases])
    assert plan.swept == ["model.prior.tau_mean", "model.link", "model.point_masses"]
    assert plan.settings[1].value("model.point_masses") == [0]


@pytest.mark.parametrize("formula", ["data.n/20", "${data.n}/20", "'max(1, round(data.n * 0.05))'"])
def test_a_key_is_computed_from_another(formula):
    points = expand(["data.n=100,400", "data.p=${eval:" + formula + "}"]).points
    assert repr([point.config["data"]["p"] for point in points]) == "[5, 20]"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("data.n=10000000000", "data.n may be at most 10,000,000"),
        ("data.grid_points=1e9", "data.grid_points may be at most"),
        ("data.n=1e6 data.p=1e5", "data.n times data.p is 100,000,000,000"),
        ("data.n=range(200) data.p=range(200)", "more than 10,000 settings"),
        ("seed=shuffle(range(1000000000000))", "more than 10,000 values"),
        ("seed=range(1,5,0)", "step that is not 0"),
        ("data.n=100.5", "must be a whole number"),
        ("model.prior={tau_mean:0.1,warp_ds:1}", "Did you mean model.prior.warp_sd"),
        ("data.p=${eval:data.m/20}", "data.m is not a number"),
        ("data.p=${eval:data.n/0}", "division by zero"),
        ("data.p=${eval:'print(1)'}", "use only numbers"),
    ],
)
def test_a_bad_value_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        make_plan(overrides.split())


def test_resume_extends_a_swept_mapping_and_follows_a_computed_key(run):
    assert run("data={n:40},{n:60}", "data.p=${eval:data.n/20}", "replications=1") == 0
    assert main(["resume", "out", "data={n:80}"]) == 0
    found = {setting.label: setting.value("data.p") for setting in open_study("out").settings}
    assert found == {"data.n=40": 2, "data.n=60": 3, "data.n=80": 4}


def test_lists_and_keys_that_a_method_lacks_can_be_grouped_sorted_and_plotted(run):
    sbart = [
        "model.n_trees=10,2",
        "model.point_masses=[],auto",
        "model.y_step=auto,0.01",
        "model.network=false",
    ]
    assert run("model=default,linear", *sbart, "replications=1", "mcmc.chains=1") == 0
    study = open_study("out")
    for table in (study.metrics, study.summary):
        assert len(table.groupby(study.swept).tv.mean()) == len(study.settings) == 9
        assert table.sort_values(study.swept[1:])["model.n_trees"].tolist()[:8] == [2] * 4 + [10] * 4
        assert (table["model.y_step"] == 0.01).sum() == 4
    tv = study.scores.tv.mean("replication")
    for key in study.swept:
        study.metrics.groupby(key).tv.mean().plot.bar(ax=Figure().subplots())
        tv.sortby(key).mean([other for other in study.swept if other != key]).plot(ax=Figure().subplots())
    lacking = dict.fromkeys(study.swept) | {"model": "linear"}
    assert (
        tv.sel(lacking)
        == tv.sel({key: [value] for key, value in lacking.items()})
        == study.summary.tv.iloc[8]
    )
    chosen = {"model": "default", "model.n_trees": 2, "model.point_masses": "[]", "model.y_step": 0.01}
    assert np.isfinite(tv.sel(chosen)) and study.draws.gamma.sel(chosen).notnull().all()
