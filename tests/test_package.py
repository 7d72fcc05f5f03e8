"""The shape of the package: its layers, its start-up, its compile cache and its manual."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from scenes import ROOT

LAYERS = [
    "errors arrays specs",
    "settings psf fourier cores _jit",
    "optim",
    "imaging files",
    "budget networks",
    "storage",
    "observe",
    "estimate",
    "methods",
    "render",
    "decide mosaic colours",
    "restoration",
    "report check",
    "preview",
    "api cli",
    "__init__ __main__",
]


def test_imports_point_downward():
    level = {name: number for number, names in enumerate(LAYERS) for name in names.split()}
    for path in (ROOT / "istadeblur").rglob("*.py"):
        own = path.relative_to(ROOT / "istadeblur").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("istadeblur"):
                for used in node.module.split(".")[1:2] or [each.name for each in node.names]:
                    assert level.get(used, 0) <= level[own], f"{path} imports {used}"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    )


def test_help_loads_nothing_numerical():
    code = "import sys; from istadeblur.cli.app import run; run(['restore', '--help'])"
    shown = python(f"{code}; print('numpy' in sys.modules)").communicate()[0]
    assert "--lambda" in shown
    assert shown.endswith("False\n")


def test_help_starts_with_the_flags_that_most_people_need(shell):
    first = shell("restore --help").out.split("Start here")[1].split("For photographers")[0]
    flags = [line.split()[1] for line in first.splitlines() if line[2:4] == "--"]
    assert flags == ["--output", "--report", "--psf", "--kind", "--region", "--amount"]


def test_the_shell_completes_a_value():
    typed = {"COMP_WORDS": "istadeblur restore --prior pa", "COMP_CWORD": "3"}
    code = "from istadeblur.cli.app import main; main()"
    run = python(code, _ISTADEBLUR_COMPLETE="complete_bash", **typed)
    assert run.communicate()[0].split() == ["patch"]


def test_parallel_first_runs_share_a_cache_outside_a_read_only_install(tmp_path, monkeypatch):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "istadeblur", tmp_path / "istadeblur", ignore=ignore)
    (tmp_path / "istadeblur/_jit/__pycache__").touch()  # unlike permissions, this also stops root
    monkeypatch.chdir(tmp_path)
    code = (
        "import numpy as np; from istadeblur import _jit; from istadeblur.optim import problem;"
        "_jit.on_compile(lambda: print('compiling'));"
        "print(problem.squared_distance(np.ones(3, '{0}'), np.zeros(3, '{0}')))"
    )
    for expected in ("compiling\n3.0\n", "3.0\n"):
        runs = [python(code.format(t), XDG_CACHE_HOME=str(tmp_path / "cache")) for t in "fd"]
        assert [run.communicate()[0] for run in runs] == [expected] * 2


def commands_in(page):
    text = page.read_text().replace("\\\n", "")
    return re.findall(r"^(?:\.venv/bin/)?istadeblur ([^#|>\n]*)", text, re.MULTILINE)


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


def test_the_papers_examples_run_and_draw_the_figures_on_their_page(shell):
    page = ROOT / "docs/examples.md"
    Path("sample_images").symlink_to(ROOT / "sample_images")
    for command in commands_in(page):
        ran = shell(command)
        assert (ran.code, "warning" in ran.err) == (0, False), command
    with pytest.warns(RuntimeWarning, match="diverged"):  # the step that is too long
        exec(python_in(page), {})
    shown = set(re.findall(r"\(figures/(\w+\.png)\)", page.read_text()))
    assert len(shown) >= 5
    assert shown <= {path.name for path in Path("out").iterdir()}


def test_the_manual_has_no_dead_link_or_flag(flags):
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page}: {link}"
        for command, *words in map(shlex.split, commands_in(page)):
            known = flags.get(command, {"--install-completion", "--version"}) | {"--help"}
            assert {word for word in (command, *words) if word.startswith("--")} <= known, page


def test_the_python_examples_run(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    scope = {}
    exec(python_in(ROOT / "docs/python.md"), scope)
    assert scope["x"] == pytest.approx(scope["spikes"], abs=0.05)
