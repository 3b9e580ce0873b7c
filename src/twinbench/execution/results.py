"""Where things are in a results folder."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twinbench.errors import InputError
from twinbench.experiment.format import FORMAT_VERSION


@dataclass(frozen=True)
class Results:
    """A results folder, which any number of studies may share."""

    root: Path

    def store(self, run_id: str) -> Path:
        """A run's Zarr store."""
        return self.root / "runs" / f"{run_id}.zarr"

    def twin(self, twin_id: str) -> Path:
        """A twin's Zarr store."""
        return self.root / "twins" / f"{twin_id}.zarr"

    def log(self, run_id: str) -> Path:
        """A failed run's traceback."""
        return self.root / "logs" / f"{run_id}.log"

    def trial(self, run_id: str) -> Path:
        """A tuning trial's outcome."""
        return self.root / ".twinbench" / "trials" / f"{run_id}.json"

    def checkpoint(self, run_id: str) -> Path:
        """An unfinished run's or trial's state."""
        return self.root / ".twinbench" / "checkpoints" / f"{run_id}.npz"

    def lock(self, name: str) -> Path:
        """Held by whoever computes the run, trial or twin with this id."""
        return self.root / ".twinbench" / "locks" / f"{name}.lock"

    def study(self, name: str) -> "StudyFolder":
        """One study's own folder."""
        return StudyFolder(self.root / name)

    def studies(self) -> list["StudyFolder"]:
        """All that have been started here."""
        folders = map(StudyFolder, sorted(self.root.iterdir()) if self.root.is_dir() else [])
        return [folder for folder in folders if folder.manifest.is_file() or folder.started.is_file()]


@dataclass(frozen=True)
class StudyFolder:
    """A study's tables and figures. Its workflow's own files are here too, so that studies never meet over them."""

    path: Path

    @property
    def manifest(self) -> Path:
        """The list of its runs, as last reported."""
        return self.path / "manifest.json"

    @property
    def started(self) -> Path:
        """The study as it was last started, which may be ahead of the manifest."""
        return self.path / ".workflow" / "study.yaml"

    @property
    def lock(self) -> Path:
        """Held while its workflow runs."""
        return self.path / ".workflow" / "lock"

    @property
    def written(self) -> Path:
        """The list of the files that its last report wrote."""
        return self.path / ".workflow" / "written.json"

    def log(self, job: str) -> Path:
        """The log of one of Snakemake's jobs."""
        return self.path / ".workflow" / "logs" / f"{job}.log"

    def output(self, rule: str, key: str) -> Path:
        """The output of one of Snakemake's jobs."""
        return self.path / ".workflow" / rule / f"{key}.json"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, so that a file is replaced whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Write a record, with the format's version."""
    write_text(path, json.dumps({"format_version": FORMAT_VERSION} | data))


def read_json(path: Path) -> dict[str, Any] | None:
    """A record, or None if it is missing or cut short."""
    try:
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return check_format(data, path) if isinstance(data, dict) else None


def check_format(record: dict[str, Any], path: Path) -> dict[str, Any]:
    """Refuse what a later release has written, rather than misread or overwrite it."""
    if record.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {record['format_version']}, and this twinbench reads formats up to {FORMAT_VERSION};"
            " upgrade twinbench to open it"
        )
    return record
