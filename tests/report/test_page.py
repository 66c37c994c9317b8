import base64
import json
import re
import shutil
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.report.html.sections import with_error
from sbart_dist.study.tracking import attachments


def page_of(folder, *options):
    assert main(["report", str(folder), *options]) == 0
    return Path(folder, "report.html").read_text(encoding="utf-8")


def words_in_figures(html):
    images = [base64.b64decode(data) for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)', html)]
    return [{text.strip() for text in ElementTree.fromstring(image).itertext()} for image in images]


def copy_of(study, tmp_path):
    return Path(shutil.copytree(study.path, tmp_path / "study"))


def test_an_unfinished_studys_page_warns_first_and_needs_no_other_file(simulated, tmp_path):
    folder, (first, *_, last) = copy_of(simulated, tmp_path), simulated.settings
    shutil.rmtree(folder / "scores" / last.name)
    (folder / "failures" / last.name).mkdir(parents=True)
    (folder / "failures" / last.name / "0.json").write_text(json.dumps({"message": "<i>disk</i> full"}))
    html = page_of(folder, "--setting", first.label, "--setting", last.name)

    assert (
        html.index("Convergence warnings for 3 settings") < html.index("not finished") < html.index("<table")
    )
    assert (
        "9 of 12" in html and "&lt;i&gt;disk&lt;/i&gt; full" in html and "No replication is finished" in html
    )
    assert with_error(*simulated.summary.loc[first.name, ["tv", "tv_se"]]) in html
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', html))
    words = set().union(*words_in_figures(html))
    assert {"TV distance", "truth", "95% band", "gamma", "effect, in TV distance"} <= words
    assert any("rejected points" in word and "expect" in word for word in words)


def test_a_study_with_no_results_yet_has_a_page(simulated, tmp_path):
    folder = copy_of(simulated, tmp_path)
    shutil.rmtree(folder / "scores")
    html = page_of(folder)
    assert "0 of 12" in html and "pass the checks" not in html and "<img" not in html


def test_a_fits_page_shows_the_users_names_as_text(fitted, table, tmp_path):
    fitted.save(tmp_path / "fit")
    html = page_of(tmp_path / "fit")
    assert "<b>" not in html and "<script" not in html and table.columns[0] in unescape(html)
    assert html.index("Convergence warnings") < html.index("<img")
    figures = words_in_figures(html)
    assert len(figures) == 8 and set(table.columns) <= set().union(*figures)


def test_a_method_with_no_chains_is_shown_against_the_data(real):
    html = page_of(real.path, "--setting", "model=flat")
    assert "TV distance" not in html and "Log density: difference" in html
    densities, calibration = words_in_figures(html)[-2:]
    assert {"estimate", "data"} <= densities and "95% band" not in densities
    assert "120 held-out rows" in calibration


def test_a_data_file_that_is_gone_costs_only_its_own_plots(real, tmp_path):
    folder = copy_of(real, tmp_path)
    (folder / "study.json").write_text((folder / "study.json").read_text().replace("table.csv", "gone.csv"))
    attachments.write_attachments(study := open_study(folder), study.settings[1], tmp_path)
    assert "gone.csv" in (tmp_path / "plots.txt").read_text() and (tmp_path / "calibration.png").exists()
    assert re.search("left out:.*gone.csv", page_of(folder, "--setting", "model=flat"))


def test_bad_arguments_are_refused_and_harm_nothing(simulated, tmp_path, capsys):
    manifest = Path(simulated.path, "study.json")
    before = manifest.read_bytes()
    for arguments, cause in [
        ([str(tmp_path)], "neither"),
        ([simulated.path, "--setting", "model=x"], "no settings match"),
        ([simulated.path, "--output", str(manifest)], "not an HTML file"),
        ([simulated.path, "--output", str(tmp_path / "no" / "page.html")], "folder that exists"),
    ]:
        assert main(["report", *arguments]) == 2
        assert cause in capsys.readouterr().err
    assert manifest.read_bytes() == before


def test_runs_get_plots_as_far_as_the_study_can_afford_them(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(attachments, "_MOST_PLOTTED", 1)
    study, attached = open_study(simulated.path), []
    for place, setting in enumerate([None, *study.settings[:2]]):
        (folder := tmp_path / str(place)).mkdir()
        attachments.write_attachments(study, setting, folder)
        attached.append({file.stem for file in folder.iterdir()})
    assert attached == [
        {"summary", "tv", "rejected_mean", "differences"},
        {"config", "densities", "calibration", "importance", "rejected", "traces"},
        {"config", "plots"},
    ]


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (0.21349, 0.0042, "0.2135 ± 0.0042"),
        (2812.3, 140, "2,812 ± 140"),
        (float("-inf"), float("nan"), "-inf"),
    ],
)
def test_a_mean_is_rounded_to_suit_its_error(mean, error, text):
    assert with_error(mean, error) == text
