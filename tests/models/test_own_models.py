import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from projects import need

import twinbench
from twinbench.errors import InputError
from twinbench.filters import FILTERS
from twinbench.models import MODELS

EXAMPLES = Path(__file__).parents[2] / "examples"
ERRORS = {"model_error": 0.1, "initial_error": 1.0, "observations": {"every": 2, "variance": 0.3}}


def python_model(folder, body, **keys):
    (folder / "mine.py").write_text(f"import numpy as np\n\ndef step(x, decay=0.9):\n    {body}\n")
    return {"type": "python", "step": f"{folder}/mine.py:step", "size": 3, "geometry": "ring"} | ERRORS | keys


def scores(model, method="etkf", **keys):
    run = twinbench.run(model=model, filter=method, **{"cycles": 5, "ensemble_size": 8} | keys)
    assert run.attrs["status"] == "ok"
    return run["rmse"].values


@pytest.mark.parametrize("name", sorted(set(FILTERS.built_in()) - {"kalman", "grid_bayes"}))
def test_a_function_serves_every_filter_as_a_built_in_model_does(tmp_path, name):
    built_in = {"type": "linear", "size": 3, "decay": 0.9} | ERRORS
    mine = python_model(tmp_path, "return decay * x")
    np.testing.assert_allclose(scores(mine, name), scores(built_in, name), rtol=1e-4)


@pytest.mark.parametrize(
    "body",
    [
        "x *= decay; return x",
        "return (decay * x).tolist()",
        "return np.asfortranarray(decay * x)",
        "return np.multiply(decay, x, out=vars(step).setdefault(str(x.shape), np.empty_like(x)))",
    ],
)
def test_a_function_may_work_in_place_or_reuse_its_result(tmp_path, body):
    expected = scores({"type": "linear", "size": 3, "decay": 0.9} | ERRORS, "iewpf")
    np.testing.assert_array_equal(scores(python_model(tmp_path, body), "iewpf"), expected)


def test_arguments_reach_the_function_and_may_differ_for_the_truth(tmp_path):
    mine = python_model(tmp_path, "return decay * x", arguments={"decay": 0.5}, truth={"arguments": {"decay": 0.7}})
    built_in = {"type": "linear", "size": 3, "decay": 0.5, "truth": {"decay": 0.7}} | ERRORS
    np.testing.assert_array_equal(scores(mine), scores(built_in))


def test_functions_and_classes_can_be_passed_from_python():
    class Lazy(twinbench.Filter):
        def analyse(self, forecast, observed, rng):
            return twinbench.Analysis(forecast)

    mine = {"type": "python", "step": lambda x: 0.9 * x, "size": 3} | ERRORS
    built_in = {"type": "linear", "size": 3, "decay": 0.9} | ERRORS
    np.testing.assert_array_equal(scores(mine, {"type": Lazy}), scores(built_in, "free"))


def test_a_function_that_refuses_infinities_diverges_and_does_not_fail(tmp_path):
    mine = python_model(tmp_path, "return np.asarray_chkfinite(x) * 1e200", observations={"every": 9})
    assert twinbench.run(model=mine, filter="etkf", cycles=2).attrs["status"] == "diverged"


@pytest.mark.parametrize(
    ("body", "keys", "message"),
    [
        ("return 0.5 * np.roll(x, 1)", {}, "depends on the other members.*axis=1"),
        ("return x[0]", {}, r"mine.py:step returned float64 of shape \(3,\)"),
        ("x += 1", {}, "returned None"),
        ("return x", {"arguments": {"decai": 1}}, "arguments: .*'decai'"),
        ("return x", {"step": "numpy:ndarray"}, "step: .* must be a function"),
        ("return x", {"step": "mine.py"}, "step: .* mine.py:name"),
        ("return x", {"geometry": "rign"}, "geometry: must be ring, line"),
        ("return x", {"geometry": [2, 2]}, "geometry: has 4 points, but `size` is 3"),
        ("return x", {"geometry": "line", "periodic": True}, "periodic: applies to a grid"),
        ("return x", {"type": "math:sqrt"}, "write `type: python`"),
        ("return x", {"type": "twinbench:Model"}, "must define dimension and step"),
    ],
)
def test_mistakes_in_a_function_say_what_to_change(tmp_path, body, keys, message):
    with pytest.raises(InputError, match=message):
        scores(python_model(tmp_path, body, **keys))


def test_geometries_give_their_distances(tmp_path):
    def near_first(**keys):
        model = MODELS.build({"type": "linear", "size": 6} | keys, tmp_path)
        return model.space.taper(np.array([0]), 0.6).nonzero()[0].tolist()

    (tmp_path / "places.csv").write_text("x;y\n0;0\n5;5\n9;0\n0,5;0,5\n0;7\n3;3\n")
    assert near_first(geometry="Ring") == [0, 1, 5]
    assert near_first(geometry="line") == [0, 1]
    assert near_first(geometry=[2, 3]) == [0, 1, 3]
    assert near_first(geometry=[2, 3], periodic=True) == [0, 1, 2, 3]
    assert near_first(geometry="places.csv") == [0, 3]


@pytest.fixture(scope="module")
def lorenz96_in_c(tmp_path_factory):
    need(shutil.which("cc"), "a C compiler")
    program = tmp_path_factory.mktemp("a folder; $(with) odd characters") / "lorenz96"
    subprocess.run(["cc", "-O2", "-Wall", "-o", program, EXAMPLES / "external_model/lorenz96.c"], check=True)
    return str(program)


@pytest.mark.parametrize(("name", "processes"), [("letkf", 1), ("letkf", 3), ("iewpf", 2)])
def test_the_c_example_gets_the_built_in_scores(lorenz96_in_c, name, processes):
    common = {"size": 12, "initial_state": 8} | ERRORS
    program = {"type": "external", "command": [lorenz96_in_c, 8, 0.05], "geometry": "ring", "processes": processes}
    before = psutil.Process().children()
    found = scores(program | common, name, cycles=10)
    assert set(psutil.Process().children()) <= set(before)
    np.testing.assert_allclose(found, scores({"type": "lorenz96"} | common, name, cycles=10), rtol=1e-8)


def test_a_programs_own_complaint_ends_the_run(lorenz96_in_c):
    with pytest.raises(RuntimeError, match=r"(?s)exited with status 1.*the size must be at least 4"):
        scores({"type": "external", "command": [lorenz96_in_c, 8, 0.05], "size": 3})


def test_a_models_identity_follows_what_it_reads_and_nothing_else(tmp_path):
    read = {"model.py": "import helper", "helper.py": "", "settings.nml": "", "forcing.dat": ""}
    for name, text in (read | {"notes.txt": ""}).items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "model.py", "--settings=settings.nml"]

    def identity(**keys):
        return MODELS.build(
            {"type": "external", "command": command, "size": 1, "files": ["forcing.dat"]} | keys, tmp_path
        ).identity()

    for name in [*read, "notes.txt"]:
        before = identity()
        (tmp_path / name).write_text(read.get(name, "") + "\n# edited")
        assert (identity() != before) == (name in read)
    assert identity(processes=5, timeout=1) == identity()


@pytest.mark.parametrize(
    ("command", "message"),
    [("./absent", "there is no program"), ("./model 8", "as an item of a list"), (["./model"], "not executable")],
)
def test_a_program_that_cannot_start_is_refused_before_any_run(tmp_path, command, message):
    (tmp_path / "model").write_text("")
    with pytest.raises(InputError, match=f"command: .*{message}"):
        MODELS.build({"type": "external", "command": command, "size": 1}, tmp_path).check()
