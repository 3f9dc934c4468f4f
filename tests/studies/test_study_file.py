import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app
from diffaero.studies.study_file import read_study

EXAMPLE = Path(__file__).parents[2] / "examples" / "study.toml"
SIMPLEST = {"problems": '["zdt1"]', "optimizers": '["nsga2"]'}


@pytest.fixture
def write(tmp_path):
    def written(**keys):
        lines = [f"{key} = {value}\n" for key, value in (SIMPLEST | keys).items() if value is not None]
        (path := tmp_path / "a.toml").write_text("".join(lines))
        return path

    return written


def recipes(path):
    study = read_study(path)
    return study.seeds, [(case.label, pair.label, pair.recipe) for case, row in study.pairs.items() for pair in row]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_eval": 10}, "Unknown key 'max_eval'. Did you mean max_evals?"),
        ({"optimizers": None, "optimisers": '["moha"]'}, "Unknown key 'optimisers'. Did you mean optimizers?"),
        ({"optimizers": None}, "optimizers is missing"),
        ({"optimizers": '["mohaa"]'}, "Unknown optimizer 'mohaa'. Did you mean moha"),
        ({"optimizers": '[{name = "moha", population = 9}]'}, "'population'. Did you mean population_size?"),
        ({"optimizers": '[{name = "moha", lable = "a"}]'}, "'lable'. Did you mean label?"),
        ({"optimizers": '[{name = "moha", population_size = "9"}]'}, "optimizer moha: population_size is '9'"),
        ({"optimizers": '[{name = "moha", crossover_index = [1]}]'}, "crossover_index is (1,)"),
        ({"optimizers": '["moha", "moha"]'}, "'moha' stands twice in optimizers"),
        ({"optimizers": '[{label = "a"}]'}, "Entry 1 of optimizers"),
        ({"optimizers": '[{name = "moha", label = "a\\nb"}]'}, "The label of moha is 'a\\nb'"),
        ({"problems": '["zdt1", 3]'}, "Entry 2 of problems is 3"),
        ({"problems": '"zdt1"'}, "problems is 'zdt1'. Give a list"),
        ({"problems": "[]"}, "problems is []"),
        ({"problems": '["zdtl1"]'}, "Unknown problem 'zdtl1'. Did you mean zdt1"),
        ({"problems": '[{name = "zdt1", nvar = 3}]'}, "problem zdt1: Unknown option 'nvar'. Did you mean n_var?"),
        ({"problems": '[{name = "zdt1", maxevals = 3}]'}, "'maxevals'. Did you mean max_evals?"),
        ({"problems": '[{name = "zdt1", max_evals = 0}]'}, "problem zdt1: max_evals is 0"),
        ({"problems": '[{name = "zdt1", shift = "no"}]'}, "shift is 'no'"),
        ({"problems": '["mine.py:p"]'}, "There is no file"),
        ({"seeds": 0}, "seeds is 0"),
        ({"seeds": "true"}, "seeds is True"),
        ({"seeds": "[1, -1]"}, "An entry of seeds is -1"),
        ({"seeds": "[4, 4]"}, "4 stands twice in seeds"),
        ({"seeds": 60_000, "problems": '["zdt1", "zdt2"]'}, "120,000 cells, and the limit is 100,000"),
        ({"max_evals": "inf"}, "max_evals is inf"),
        ({"archive": -1}, "archive is -1"),
        ({"indicator": '"igd+"'}, "Unknown indicator 'igd+'. Did you mean igd"),
        ({"indicator": '"best"'}, "The indicator best cannot be measured"),
        ({"format": 2, "novelty": 1}, "has format 2, and this version reads 1. Upgrade"),
        ({"format": '"one"'}, "format is 'one'"),
        ({"seeds": "["}, "is not valid TOML"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(write, keys, message):
    path = write(**keys)
    result = CliRunner().invoke(app, ["study", str(path)])
    assert result.exit_code == 2
    assert message in result.stderr
    assert list(path.parent.iterdir()) == [path]


def test_the_example():
    study = read_study(EXAMPLE)
    assert study.seeds == tuple(range(11))
    assert {c.label: c.max_evals for c in study.pairs} == {"zdt1": 4000, "zdt3": 4000, "dtlz2 shift=true": 6000}
    assert [row[-1].optimizer for row in study.pairs.values()] == [da.optimizers.NSGA2(population_size=20)] * 3


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_file_reads_alike_however_it_was_saved(write, encoding, newline):
    path = write(optimizers='[{name = "nsga2", label = "génétique"}]', seeds="[3, 1]")
    clean = recipes(path)
    path.write_text(path.read_text(), encoding, newline=newline)
    assert recipes(path) == clean


def test_a_recipe_changes_with_all_that_changes_a_result_and_nothing_else(write):
    def recipe(**keys):
        return recipes(write(**keys))[1][0][2]

    same = [
        {"optimizers": '[{name = "NSGA2", label = "other", crossover_index = 20}]'},
        {"problems": '[{name = "ZDT1", label = "other", indicator = "igd"}]', "seeds": 3, "max_evals": "4e3"},
    ]
    different = [
        {"optimizers": '["nsga3"]'},
        {"optimizers": '[{name = "nsga2", crossover_index = 19}]'},
        {"problems": '["zdt2"]'},
        {"problems": '[{name = "zdt1", shift = true}]'},
        {"max_evals": 4001},
        {"archive": 0},
    ]
    assert {recipe(**keys) for keys in same} == {recipe()}
    assert len({recipe(**keys) for keys in [{}, *different]}) == 1 + len(different)


def test_a_users_problem_is_found_from_the_file_and_known_by_its_content(write, tmp_path):
    source = "import diffaero as da\np = da.Problem.from_callable(lambda x: x, [0, 0], [1, 1])\n"
    path, found = write(problems='["mine.py:p"]', optimizers='["auto"]'), []
    for text in (source, source.replace("\n", "\r\n"), source.replace("x: x", "x: -x")):
        (tmp_path / "mine.py").write_bytes(text.encode())
        found.append(recipes(path)[1][0][2])
    assert found[0] == found[1] != found[2]
    assert '"tandem"' in found[0]
    assert str(tmp_path) not in found[0]


def test_a_solvers_script_is_part_of_its_recipe(write, tmp_path):
    shutil.copytree(EXAMPLE.with_name("solver"), tmp_path / "solver")
    path = write(problems='["solver/spar.toml"]')
    before = recipes(path)
    (tmp_path / "solver" / "spar.py").write_text("")
    assert recipes(path) != before
