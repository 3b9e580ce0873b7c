"""`twinbench run`."""

from importlib.util import find_spec
from pathlib import Path

from twinbench.errors import InputError
from twinbench.study.bundled import HOME, find_study
from twinbench.study.plan import Plan


def main(study: str, results: Path, cores: int | None, local: bool, snakemake_arguments: list[str]) -> int:
    """Start the workflow in the results folder, so that it leaves nothing anywhere else."""
    path = find_study(study)
    Plan(path)  # A mistake must show before any folder is made.
    try:
        results.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {results} as the results folder: {error.strerror}") from None

    from snakemake.cli import main as snakemake

    # Snakemake interprets a value's quotes and backslashes, and hands it to jobs through a shell.
    config = ["--config", f"study_uri={path.absolute().as_uri()}", 'results="."', f"local={int(local)}"]
    place = ["--snakefile", str(HOME / "Snakefile"), "--directory", str(results.absolute())]
    try:
        snakemake([*config, *place, "--cores", str(cores or "all"), *_with_our_profiles(snakemake_arguments)])
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else 1
    return 0


def _with_our_profiles(arguments: list[str]) -> list[str]:
    """`--profile slurm` names the bundled profile from any folder, unless that folder has one of its own."""
    words = [word for each in arguments for word in (each.split("=", 1) if each.startswith("--profile=") else [each])]
    for index, word in enumerate(words[1:], 1):
        bundled = HOME / "workflow" / "profiles" / word
        if words[index - 1] == "--profile" and bundled.is_dir() and not Path(word).exists():
            if word == "slurm" and not find_spec("snakemake_executor_plugin_slurm"):
                raise InputError("--profile slurm needs Snakemake's plugin: install twinbench with its extra `cluster`")
            words[index] = str(bundled)
    return words
