"""A study keeps the defaults that it began with. Release 093d71c ran the archive's study until it was killed."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from study_helpers import HERE, assert_same_results, chain_files

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.store.manifest import Setting
from sbart_dist.study.planning import composing, plan
from sbart_dist.targets.methods import model_of, sampler_of

SBART = "sbart_dist.model.sbart.SBART"


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Gives a function that edits the packaged configs, as a later release might."""
    monkeypatch.chdir(tmp_path)
    configs = Path(shutil.copytree(composing.packaged_configs(), tmp_path / "packaged"))
    for module in (composing, plan):
        monkeypatch.setattr(module, "packaged_configs", lambda: configs)

    def edit(name, old, new):
        text = (configs / name).read_text()
        assert old in text
        (configs / name).write_text(text.replace(old, new))

    return edit


def test_a_half_finished_format_1_study_resumes_grows_and_is_lengthened(release, shared_cluster, capsys):
    shutil.unpack_archive(Path(__file__).with_name("unfinished_format_1.zip"))
    expected = json.loads(Path("expected.json").read_text())
    output, command = expected["output"], ["run", *expected["overrides"], *shared_cluster]
    release("model/default.yaml", "link: probit", "link: logit")
    shutil.copytree(output, "alone")
    before, configs = chain_files(output), [setting.config for setting in open_study(output).settings]
    assert 0 < len(before) < 8

    assert main([*command, "model.link=logit", f"output={output}"]) == 2
    assert "model.link=probit, but this command has model.link=logit" in capsys.readouterr().err
    assert main(command) == 0  # with no output=, it finds its folder
    assert "model.link=probit (today logit)" in capsys.readouterr().err
    assert [str(path) for path in Path("outputs").iterdir()] == [output]
    assert before.items() < chain_files(output).items()
    assert [setting.config for setting in open_study(output).settings] == configs
    seeds = {
        f"{path.parent.name}/{path.stem}": json.loads(path.read_text())["seed"]
        for path in chain_files(output)
    }
    assert seeds == expected["seeds"]
    assert main(["resume", "alone", *shared_cluster]) == 0
    assert_same_results(output, "alone")

    capsys.readouterr()
    assert main([*command, "data.p=2,3,4", "mcmc.draws=12", f"output={output}"]) == 0
    assert (
        f"{len(before)} chain(s) run again from the start: they were stored in format 1"
        in capsys.readouterr().err
    )
    study = open_study(output)
    assert study.settings[2].config["model"] == configs[0]["model"]
    assert {sampler_of(setting).settings.base for setting in study.settings} == {"location_scale"}
    assert study.draws.gamma.shape == (3, 2, 2, 12) and study.draws.gamma.notnull().all()
    xr.testing.assert_equal(xr.open_datatree(f"{output}/draws.zarr", engine="zarr"), study.tree.compute())


def test_later_changes_of_the_defaults_leave_a_study_as_it_began(release, shared_cluster, capsys):
    tiny = ["data.n=30", "data.n_test=5", "mcmc=quick", "mcmc.draws=5", "replications=1", "tracking=none"]
    command = ["run", "--config-dir", str(HERE / "conf"), "model=toy", *tiny, *shared_cluster]
    release("data/dunson.yaml", "grid_points: 301", "")
    assert main(command) == 0
    (output,) = Path("outputs").iterdir()
    before = chain_files(output)

    release("data/dunson.yaml", "p: 5", "p: 2\ngrid_points: 51")  # one default changes, and one key is gained
    release("mcmc/quick.yaml", "warmup: 300", "warmup: 7")
    assert main(command) == 0 and chain_files(output) == before and len(list(Path("outputs").iterdir())) == 1
    for asked in ("data.p=2", "data.grid_points=51"):
        assert main([*command, asked, f"output={output}"]) == 2
        assert f"but this command has {asked}" in capsys.readouterr().err
    assert plan.make_plan([*command[3:], "output=another"], command[2]).settings[0].config["data"]["p"] == 2


def test_a_key_that_a_config_leaves_out_keeps_its_old_default(release):
    config = {"model": {"_target_": SBART, "n_trees": 7, "prior": {"gamma_sd": 3.0}}}
    of_format_1 = model_of(Setting("", config, {}, 1, 1))
    assert (of_format_1["base"], of_format_1["n_trees"], of_format_1["pilot_iterations"]) == (
        "location_scale",
        7,
        None,
    )
    assert (of_format_1["prior"]["gamma_sd"], of_format_1["prior"]["gamma_mean"]) == (3.0, 1.0)

    (setting,) = plan.make_plan(["~model.link", "~model.prior.tau_mean"]).settings
    assert (setting.implied["link"], setting.implied["prior"]["tau_mean"]) == ("probit", 0.1)
    setting.implied["link"] = "t"  # as if that had been the class's default then
    assert sampler_of(setting).settings.link == "t"
