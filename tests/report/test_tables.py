import csv
import io
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from sbart_dist import open_study, report
from sbart_dist.cli import main
from sbart_dist.report.tables import rounded

ODD = ["[a]_b&c%d#e$f{g}~h^i\\j<k|l", "=SUM(A1)"]


@pytest.fixture
def folder(simulated, tmp_path):
    """A copy, whose models have awkward names."""
    copy = Path(shutil.copytree(simulated.path, tmp_path / "study"))
    manifest = json.loads((copy / "study.json").read_text())
    manifest["swept"].reverse()
    for setting in manifest["settings"]:
        setting["choices"]["model"] = ODD[setting["choices"]["model"] == "paper"]
    (copy / "study.json").write_text(json.dumps(manifest))
    return copy


def change_scores(folder, setting, replication, **metrics):
    file = folder / "scores" / setting.name / f"{replication}.json"
    record = json.loads(file.read_text())
    file.write_text(json.dumps(record | {"metrics": record["metrics"] | metrics}))


@pytest.mark.parametrize(
    ("mean", "error", "expected"),
    [
        (0.21349, 0.0042, ("0.2135", "0.0042")),
        (0.21349, 0.00996, ("0.213", "0.010")),
        (2812.3, 143, ("2810", "140")),
        (-0.0001, 0.2, ("0.00", "0.20")),
        (0.123456, float("nan"), ("0.1235", "")),
    ],
)
def test_a_mean_is_rounded_to_its_error(mean, error, expected):
    assert rounded(mean, error) == expected


def test_csv_and_markdown_hold_the_summary_with_names_as_text(folder, simulated, capsys):
    assert main(["table", str(folder), "--format", "csv", "--metrics", "tv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["model"] for row in rows[:2]] == [ODD[0], f"'{ODD[1]}"]
    for row, expected in zip(rows, simulated.summary.itertuples(), strict=True):
        assert float(row["tv"]) == pytest.approx(expected.tv, abs=expected.tv_se / 19)
        assert float(row["tv_se"]) == pytest.approx(expected.tv_se, rel=0.05)
    lines = report.format_table(open_study(folder)).splitlines()[:6]
    assert len({line.replace("\\|", "").count("|") for line in lines}) == 1
    assert main(["table", str(folder), "--metrics", "tvv"]) == 2
    assert main(["table", str(folder), "--output", str(folder / "study.json")]) == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles(folder, simulated, tmp_path):
    change_scores(folder, simulated.settings[0], 0, log_density="-inf")
    assert main(["table", str(folder), "--output", str(tmp_path / "table.tex")]) == 0
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, input="", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:]


def test_a_tie_is_no_win_and_one_bad_replication_is_no_pass(folder, simulated):
    for setting in simulated.settings:
        for replication in range(3):
            change_scores(
                folder, setting, replication, tv=0.3, rhat_median=1.0, rhat_worst=1.01, ess_median=900
            )
    change_scores(folder, simulated.settings[1], 2, tv=0.2, rhat_worst=1.22)
    report.write_report(open_study(folder), page := folder / "page.html", settings=[])
    html = page.read_text()
    assert "1 of 3 (2 tied)" in html and "0 of 3 (3 tied)" in html
    assert "worst R-hat 1.22" in html and "1 of the 3 replications" in html and "pass the checks" not in html
