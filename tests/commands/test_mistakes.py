"""A mistake exits with 2 before any run, and names the file, the key and the cause."""

import pytest

from twinbench.cli import main

MODELS = "models: {l96: {type: lorenz96}}\n"
FILTERS = "filters: {sir: {}}\n"
BOTH = MODELS + FILTERS


def model(keys):
    return FILTERS + "models: {m: {" + keys + "}}"


def l96(keys):
    return model("type: lorenz96, " + keys)


def filters(entries):
    return MODELS + "filters: {" + entries + "}"


CASES = [
    (BOTH + "cycels: 5", ["cycels", "did you mean 'cycles'"]),
    (BOTH + "cycles: 5\ncycles: 6", ["cycles", "line"]),
    (BOTH + "cycles: 5\nburn_in: 5", ["burn_in", "less than the 5 cycles"]),
    (BOTH + "cycles: 2.5", ["cycles", "integer", "2.5"]),
    (BOTH + "cycles: true", ["cycles", "true"]),
    (BOTH + "seed: -1", ["seed", "-1"]),
    (BOTH + "save: moment", ["save", "did you mean 'moments'"]),
    (BOTH + "ensemble_sizes: [20, 1]", ["ensemble_sizes[1]", "2"]),
    (BOTH + "ensemble_sizes: [20, 20]", ["ensemble_sizes[1]", "repeats"]),
    (BOTH + "ensemble_sizes: []", ["ensemble_sizes", "at least one"]),
    (BOTH + "observation_densities: [1.5]", ["observation_densities[0]", "1.5"]),
    (BOTH + "observation_densities: [0]", ["observation_densities[0]", "greater than 0"]),
    (BOTH + "observation_densities: [1, {density: 1.0}]", ["observation_densities[1]", "repeats"]),
    (BOTH + "observation_densities: [{layout: blok}]", ["observation_densities[0].layout", "did you mean 'block'"]),
    (BOTH + "observation_densities: [{region: west}]", ["observation_densities[0].region", "2-D", "l96"]),
    (BOTH + "name: ../up", ["name", "folder"]),
    (BOTH + "name: runs", ["name", "share"]),
    (BOTH + "repeats: 2000000", ["2,000,000", "limit"]),
    (BOTH + "execution: {cluster: slrum}", ["execution.cluster", "did you mean 'slurm'"]),
    (BOTH + "execution: {cluster: pbs, address: 'tcp://a:1'}", ["execution", "not both"]),
    (BOTH + "execution: {queue: 'a; rm x'}", ["execution.queue", "a; rm x"]),
    (BOTH + "execution: {options: {security: null}}", ["execution.options.security", "set by twinbench"]),
    (BOTH + "claims: [{says: so, of: {filter: sri}, at_most: 1}]", ["claims[0].of.filter", "did you mean 'sir'"]),
    (BOTH + "claims: [{says: so, value: 1}]", ["claims[0].tolerance", "required"]),
    (MODELS, ["filters", "required"]),
    (MODELS + "filters: {}", ["filters", "at least 1"]),
    (filters("letfk: {}"), ["filters.letfk", "did you mean 'letkf'"]),
    (filters("a: {type: iewfp}"), ["filters.a.type", "did you mean 'iewpf'"]),
    (filters("letkf: 4"), ["filters.letkf", "mapping"]),
    (filters("letkf: {raduis: 2}"), ["filters.letkf.raduis", "did you mean 'radius'"]),
    (filters("letkf: {tuen: {}}"), ["filters.letkf.tuen", "did you mean 'tune'"]),
    (filters("letkf: {radius: [1, -2]}"), ["filters.letkf.radius", "-2"]),
    (filters("letkf: {radius: .nan}"), ["filters.letkf.radius", "finite"]),
    (filters("letkf: {radius: []}"), ["filters.letkf.radius", "at least one"]),
    (filters("letkf: {radius: [1, 1.0]}"), ["filters.letkf", "twice"]),
    (filters("letkf: {tune: {radios: [1]}}"), ["filters.letkf.tune.radios", "did you mean 'radius'"]),
    (filters("letkf: {tune: {radius: [1, 0]}}"), ["filters.letkf.tune.radius", "greater than 0"]),
    (filters("letkf: {radius: 2, tune: {radius: [1, 2]}}"), ["filters.letkf.tune.radius", "also be given"]),
    (filters("letkf: {models: [l69]}"), ["filters.letkf.models", "l69", "l96"]),
    (filters("two_stage_iewpf: {beta: adaptiv}"), ["beta", "did you mean 'adaptive'"]),
    (model("type: lorenz69"), ["models.m.type", "lorenz"]),
    (l96("model_error: -1"), ["models.m.model_error", "-1"]),
    (l96("model_error: {variance: -1}"), ["models.m.model_error.variance", "-1"]),
    (l96("model_error: [1, 2]"), ["models.m.model_error", "2 variances", "40"]),
    (l96("model_error: {variance: 1, neighbour_covariance: 0.6}"), ["models.m.model_error", "semidefinite"]),
    (l96("model_error: {variance: 1, correlation: soar}"), ["models.m.model_error", "length"]),
    (l96("observations: {variance: -1}"), ["models.m.observations.variance", "-1"]),
    (l96("observations: {evry: 2}"), ["models.m.observations.evry", "did you mean 'every'"]),
    (l96("observations: {variables: [40]}"), ["models.m.observations.variables", "39"]),
    (l96("initial_state: nowhere.csv"), ["models.m.initial_state", "nowhere.csv"]),
    (l96("forcing: [8, 9]"), ["models.m.forcing", "sweep"]),
    (l96("forcing: {sweep: 8}"), ["models.m.forcing", "{sweep: [values]}"]),
    (l96("truth: {forcin: 9}"), ["models.m.truth.forcin", "did you mean 'forcing'"]),
    (l96("truth: {size: 41}"), ["models.m.truth", "41"]),
    (l96("size: 100000000000"), ["models.m", "memory"]),
    (l96("size: 1000000, ensemble_sizes: [100000]"), ["memory", "ensemble_sizes"]),
]


@pytest.mark.parametrize(("text", "words"), CASES, ids=[" ".join(words) for _, words in CASES])
def test_a_mistake_is_named(text, words, tmp_path, capsys):
    study = tmp_path / "bad.yaml"
    study.write_text(text)
    assert main(["check", str(study), "--results", str(tmp_path / "results")]) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in ["bad.yaml", *words]), message


def test_run_makes_nothing_for_a_bad_study(tmp_path):
    (tmp_path / "bad.yaml").write_text(BOTH + "cycles: 0")
    assert main(["run", str(tmp_path / "bad.yaml"), "--results", str(tmp_path / "results")]) == 2
    assert not (tmp_path / "results").exists()


def test_a_misspelt_bundled_study_gets_the_nearest(capsys):
    assert main(["check", "defualt"]) == 2
    assert "did you mean 'default'" in capsys.readouterr().err
