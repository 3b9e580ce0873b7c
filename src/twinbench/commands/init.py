"""`twinbench init`."""

import shlex
from pathlib import Path

from twinbench.errors import InputError


def main(folder: Path) -> int:
    """Write `study.yaml`, unless there is one."""
    path = folder / "study.yaml"
    if path.exists():
        raise InputError(f"{path} exists already; move it, or name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(Path(__file__).with_name("starter.yaml").read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, then: twinbench run {shlex.quote(str(path))}")
    return 0
