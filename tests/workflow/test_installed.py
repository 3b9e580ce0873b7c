"""The package as users get it: from a wheel or from git, away from the checkout."""

import ast
import re
import shutil
import site
import subprocess
import sys
import tomllib
import venv
from importlib.metadata import packages_distributions

import pytest
from projects import CHECKOUT, need, with_long


@pytest.mark.parametrize("source", with_long(["wheel", "git"], {"git"}))
def test_it_runs_in_any_folder_from_a_read_only_installation(project, undisturbed, tmp_path, monkeypatch, source):
    home = tmp_path / "an environment"
    venv.create(home, symlinks=True)
    python, packages = home / "bin/python", next(home.glob("lib/*/site-packages"))
    # The libraries are this environment's own, which saves fetching them again. Its editable twinbench is not shared.
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, CHECKOUT], check=True)
        target = next(tmp_path.glob("*.whl"))
    else:
        need((CHECKOUT / ".git").exists() and shutil.which("git"), "git, and a clone")
        target = f"git+{CHECKOUT.as_uri()}"
    install = [python, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([*install, target], check=True)
    assert (packages / "twinbench/bundled/workflow/profiles/slurm/config.yaml").is_file()
    assert (packages / "twinbench/bundled/config/../examples/ocean/ocean.py").is_file()

    # Root may write anywhere, so only a mount makes the folder read-only.
    locked = ["unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', home]
    need(shutil.which("unshare") and not subprocess.run([*locked, "true"], check=False).returncode, "a private mount")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    project.command = [*locked, home / "bin/twinbench"]
    project.write(filters={"sir": {"jitter": 0.5}}, figures=source == "wheel")
    assert "zhu2016: 72 runs" in project.twinbench("check", "zhu2016")
    project.run()
    assert list(project.table("runs")["rmse"]) == list(undisturbed["runs"]["rmse"][:3])
    assert list(tmp_path.glob("cache/twinbench/*.nbc"))


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["cluster"], "twinbench"]
    declared = {re.match(r"[\w-]+", line)[0] for line in lines} | {"distributed", "llvmlite"}  # Pinned by their own.
    imported = set()
    for file in CHECKOUT.glob("src/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            imported |= {name.partition(".")[0] for name in names}
    owners = packages_distributions() | {"twinbench": ["twinbench"]}
    assert {owners[name][0].lower().replace("_", "-") for name in imported - sys.stdlib_module_names} <= declared
