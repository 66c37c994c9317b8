"""The gallery's scripts run, and draw the pictures that its page shows."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

GALLERY = Path(__file__).parents[1] / "docs/gallery"


def run(script, folder, **variables):
    command = [sys.executable, GALLERY / script]
    return subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(file.name for file in GALLERY.glob("*.py")))
def test_a_script_draws_its_picture(script, tmp_path):
    if script == "education_and_bmi.py" and "SBART_DATA" not in os.environ:
        pytest.skip("needs the survey in SBART_DATA")
    done = run(script, tmp_path)
    assert done.returncode == 0, done.stderr[-4000:]
    assert (tmp_path / script).with_suffix(".png").stat().st_size > 5000


def test_the_script_that_needs_the_survey_says_so(tmp_path):
    done = run("education_and_bmi.py", tmp_path, SBART_DATA=str(tmp_path))
    assert done.returncode == 1 and done.stderr.startswith("This example needs the survey")


def test_the_notebook_has_the_code_of_its_script():
    cells = json.loads((GALLERY / "own_method.ipynb").read_text())["cells"]
    lines = {line.strip() for cell in cells if cell["cell_type"] == "code" for line in cell["source"]}
    script = (GALLERY / "own_method.py").read_text().splitlines()[1:-1]  # less its title, and the saving
    assert {line.strip() for line in script} <= lines
