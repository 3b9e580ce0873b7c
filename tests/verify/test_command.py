from pathlib import Path

import pytest

from twinbench.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def in_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)


@pytest.mark.parametrize(
    ("words", "status", "printed"),
    [
        ("filter_class/my_filter.py:MyEnkf", 0, "ok      Kalman filter, a fixed network: mean"),
        ("filter_class/my_filter.py:MyEnkf --set inflation=2", 1, "FAILED  Kalman filter"),
        ("model_class/pendulum.py:Pendulum", 0, "ok      adjoint"),
        ("python_model/my_model.py:step", 0, "with 40 variables"),
        ("python_model/my_model.py:step --set size=8 --set arguments={dt:\xa01}", 1, "FAILED  free run"),
        ("filter_class/study.yaml", 0, "model lorenz63"),
        ("ETKF", 0, "filter ETKF"),
        ("letfk", 2, "did you mean 'letkf'"),
        ("etkf --set inflation", 2, "KEY=VALUE"),
        ("python_model/my_model.py", 2, "my_model.py:name"),
        ("pathlib:Path", 2, "must derive from"),
        ("filter_class/study.yaml --set size=3", 2, "a study gives its own"),
    ],
)
def test_verify_takes_each_kind_of_target(capsys, words, status, printed):
    assert main(["verify", *words.split(" ")]) == status
    assert printed in "".join(capsys.readouterr())
