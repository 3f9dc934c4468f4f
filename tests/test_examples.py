"""Every file in examples/ is run as a user would run it, from a scratch copy that is cut down to a small size.

A script keeps its sizes in upper-case constants, and a study in its keys. `@example` gives those new values.
"""

import ast
import csv
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import diffaero as da
from diffaero.studies.study_file import read_study

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FILES = sorted(path.relative_to(EXAMPLES).as_posix() for kind in ("py", "toml") for path in EXAMPLES.rglob(f"*.{kind}"))
# One mesh for all flows, so that they share their compiled programs. On 64 x 24 cells one of them stalls.
MESH = (48, 32)
ENTRIES, COVERED = [], set()

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc or pins processes to cores")


def example(name, *, peers=(), uses=(), **sizes):
    """Make a slow test of one file, which its fixture `run` runs.

    `peers` are the packages that it needs, and `uses` the files beside it that it imports or reads. Each of the
    `sizes` is a value, or the source of an expression that may use the old value.
    """
    ENTRIES.append((name, sizes))
    COVERED.update([name, *(Path(name).parent.joinpath(used).as_posix() for used in uses)])
    with_run = pytest.mark.parametrize("run", [(name, sizes, peers)], indirect=True, ids=[name])
    return lambda test: pytest.mark.slow(with_run(test))


def cut_down(name, sizes):
    """The text of a file with these sizes. In a script each is set again where the script has set or imported it."""
    text = (EXAMPLES / name).read_text("utf-8")
    if name.endswith(".toml"):
        content = tomllib.loads(text)
        return tomlkit.dumps(content | {key: eval(str(size), {key: content[key]}) for key, size in sizes.items()})
    lines, unused = [], dict(sizes)
    for statement in ast.parse(text).body:
        lines.append(ast.unparse(statement))
        if isinstance(statement, ast.Assign | ast.AnnAssign | ast.ImportFrom):
            lines += [f"{word} = {unused.pop(word)}" for word in re.findall(r"\w+", lines[-1]) if word in unused]
    assert not unused, f"{name} has no such constants"
    return "\n".join(lines)


@pytest.fixture
def run(request, tmp_path, monkeypatch, quick_compiles):
    """Run a script with these arguments, or give a TOML file to this command of diffaero. Returns what is printed."""
    name, sizes, peers = request.param
    for peer in peers:
        if not importlib.util.find_spec(peer):
            pytest.skip(f"{peer} is not installed: see the extra `benchmark`")
    monkeypatch.chdir(tmp_path)
    copy = shutil.copytree(EXAMPLES, tmp_path / "examples") / name
    copy.write_text(cut_down(name, sizes), "utf-8")

    def printed(*arguments, under=()):
        line = [copy, *arguments] if name.endswith(".py") else ["-m", "diffaero", arguments[0], copy, *arguments[1:]]
        command = [*under, sys.executable, "-X", "utf8", *map(str, line)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=1800)
        print(done.stdout)
        assert done.returncode == 0, done.stderr
        assert not re.search(r"\bnan\b", done.stdout)
        return done.stdout

    return printed


def numbers(text, after):
    """Those on each line that has the words `after`, from there on: a row for each such line."""
    rests = re.findall(re.escape(after) + "(.*)", text)
    assert rests, f"No line has {after!r}"
    found = [re.findall(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?", rest) for rest in rests]
    return np.array([[float(number.replace(",", "")) for number in row] for row in found])


def columns(path):
    """Of a CSV file, as text."""
    return {name: values for name, *values in zip(*csv.reader(Path(path).read_text("utf-8").splitlines()), strict=True)}


def folder_in(variable, content):
    if not (folder := os.environ.get(variable)):
        pytest.skip(f"{variable} does not name a folder with {content}")
    return Path(folder).absolute()


def test_every_file_is_run_by_a_test():
    assert sorted(COVERED) == FILES


def test_every_size_is_one_that_its_file_has():
    for name, sizes in ENTRIES:
        assert (ast.parse if name.endswith(".py") else tomllib.loads)(cut_down(name, sizes))


def test_all_that_the_scripts_import_from_diffaero_exists():
    for path in EXAMPLES.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("diffaero"):
                exec(compile(ast.Module([node], []), path, "exec"), {})


# The TOML files


@example("solver/spar.toml", uses=["spar.py"])
def test_the_spars_front_has_the_closed_form_of_a_thin_tube(run):
    run("optimize", "--max-evals", 60, "--workers", 2, "--out", "spar")
    result = da.load("spar")
    radius, wall = result.x.T
    assert result.feasible
    assert result.n_grads > 0
    assert result.f[:, 0] == pytest.approx(2700 * 3 * 2 * np.pi * radius * wall)


@example("study.toml", problems="problems[-1:]", seeds=2)
def test_the_study_finds_moha_ahead_of_nsga2(run):
    assert len(read_study(EXAMPLES / "study.toml").pairs) == 3
    run("study", "--out", "study")
    moha, *others = map(float, columns("study/summary.csv")["median"])
    assert moha < min(others) < 0.1


@example("benchmarks/ranks.toml", problems="[problems[0], 're21']", optimizers="['auto', 'nsga2']", seeds=1)
def test_the_ranks_study_is_planned_whole_and_has_auto_ahead_of_nsga2(run):
    assert [len(pairs) for pairs in read_study(EXAMPLES / "benchmarks/ranks.toml").pairs.values()] == [18] * 37
    run("study", "--out", "study")
    found = columns("study/results.csv")
    assert found["status"] == ["feasible"] * 4
    assert float(found["igd_plus"][0]) < 0.01 < float(found["igd_plus"][1])


@example("benchmarks/hpa_one_objective.toml", problems="problems[:1]", optimizers="optimizers[:2]", seeds=1)
def test_the_one_objective_study_is_planned_whole_and_finds_the_least_drag(run):
    plan = read_study(EXAMPLES / "benchmarks/hpa_one_objective.toml")
    assert [len(pairs) for pairs in plan.pairs.values()] == [4] * 9
    run("study", "--out", "study")
    assert np.array(columns("study/results.csv")["best"], float) == pytest.approx([22.34, 22.47], rel=0.02)


# The benchmarks. No time is judged: those that compare speeds must first find that both programs agree.


@example(
    "benchmarks/beside_openaerostruct.py",
    peers=["openaerostruct"],
    uses=["openaerostruct_cases.py", "timing.py", *(f"peer_wings/{w}.toml" for w in ("tube", "composite", "wingbox"))],
    ANALYSES="[*ANALYSES[:2], ANALYSES[-1]]",
    OPTIMA="OPTIMA[:1]",
    SPEEDS="SPEEDS[:1]",
    ROUNDS=1,
)
def test_three_wings_agree_with_openaerostruct(run):
    out = run()
    for name, percent in {"rigid_lift_coefficient": 1, "coupled_tip_deflection": 3, "mass": 1}.items():
        assert numbers(out, name)[:, 2] == pytest.approx([0, 0, 0], abs=percent)
    for figure in "ours:", "ours by its analysis:":
        assert numbers(out, figure)[0, 0] == pytest.approx(numbers(out, "its optimum:").item(), rel=0.01)
    assert "times faster" in out


UNLIKE_WINGS = [name for name in FILES if name.startswith("benchmarks/unlike_wings/")]
COVERED.update(UNLIKE_WINGS)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNLIKE_WINGS)
def test_an_unlike_wing_is_sound_at_its_thickest(name, quick_compiles):
    problem = da.get_problem(EXAMPLES / name)
    is_thickness = np.array([variable.unit == "mm" for variable in problem.description.variables])
    outputs = problem.analyze(np.where(is_thickness, problem.upper, (problem.lower + problem.upper) / 2))
    assert outputs["failure"] < 1
    assert outputs["buckling"] < 1


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@example("benchmarks/calculix_buckling.py", uses=["calculix_model.py"], FINENESS=4.0)
def test_calculix_buckles_the_same_web_of_the_sailplane(run):
    assert run(ROOT / "tests" / "data" / "sailplane_optimum.toml").count("in the front_spar") == 2


@example("benchmarks/flutter_basis.py", COUNTS={"tube": 3})
def test_the_default_basis_gives_the_speeds_of_forty_modes(run):
    assert numbers(run(), "not flagged:")[0, 0] < 3


@example("benchmarks/unlike_wings.py", uses=["plain_vg.py"], MAX_EVALS=400)
def test_a_plain_v_g_program_confirms_the_flutter_speed_of_an_optimum(run):
    ((ours, theirs),) = numbers(run("flying_wing_drone"), "  flutter")
    assert ours == pytest.approx(theirs, rel=0.05)


@example("benchmarks/device_speed.py", PROBLEMS="{'hpa201': PROBLEMS['hpa201']}", SECONDS=0.1)
def test_device_speed_gives_a_rate_for_each_batch_and_a_run(run):
    out = run("--sizes", 16, "--max-evals", 300)
    assert numbers(out, "batch of 16:").min() > 0
    assert numbers(out, "MOHA:").min() > 0


@example("benchmarks/flow_on_real_sections.py", MESH=MESH)
def test_a_folder_of_sections_is_solved_and_a_bad_file_is_passed_over(run, tmp_path):
    da.write_airfoil(da.read_airfoil("naca0012"), "plain.dat")
    Path("bad.dat").write_text("no section\n")
    out = run(tmp_path)
    # Thin-airfoil theory, with Prandtl and Glauert's factor.
    assert numbers(out, "plain:")[0, 0] == pytest.approx(2 * np.pi * np.radians(2) / np.sqrt(1 - 0.3**2), rel=0.1)
    assert "1 of 2 converged" in out


@example("benchmarks/flow_speed.py", MESH=MESH, DESIGNS=2)
def test_flow_speed_times_both_states(run):
    assert (numbers(run(), "gradients of lift and drag:") > 0).tolist() == [[True], [True]]


@example(
    "benchmarks/fronts_beside_pymoo.py",
    peers=["pymoo", "numba"],
    SEEDS=range(1),
    PROBLEMS="{'dtlz2': PROBLEMS['dtlz2']}",
)
def test_fronts_are_as_near_as_pymoos(run):
    assert numbers(run(), "` |")[:, 2] == pytest.approx([1] * 6, abs=0.15)


@linux
@example("benchmarks/hpa_speed.py", peers=["pandas", "openpyxl"], LEVELS=[2], ROUNDS=1, BATCH=16)
def test_hpa_speed_agrees_with_the_authors_program(run):
    out = run(folder_in("DIFFAERO_HPA_PROGRAM", "a copy of github.com/Nobuo-Namura/hpa"))
    assert numbers(out, "author / batch:").min() > 0


@linux
@example("benchmarks/lattice_speed.py", peers=["panelaero"], uses=["aerogrid.py"], COMPARED=[(4, 12)], LARGE=(2, 5))
def test_lattice_speed_agrees_with_panelaero(run):
    out = run()
    assert 0.1 < numbers(out, "10 mirrored boxes:")[0, 1] < 2
    assert out.count("48 boxes") == 3


@linux
@example("benchmarks/main_job.py", JOB="'optimize zdt1 --optimizer nsga2 --max-evals 200'")
def test_the_main_job_is_the_readmes_and_is_measured_cold_and_warm(run):
    job = re.search(r'JOB = "(.*)"', (EXAMPLES / "benchmarks/main_job.py").read_text("utf-8"))[1]
    assert f"diffaero {job}" in (ROOT / "README.md").read_text("utf-8")
    out = run()
    assert 0.1 < numbers(out, "cold:")[0, 1] < 2
    assert 0.1 < numbers(out, "warm:")[0, 1] < 2


@linux
@example("benchmarks/nsga_speed.py", peers=["pymoo"], CASES="CASES[-1:]", GENERATIONS={100: 5}, ROUNDS=1, LARGE=100)
def test_nsga_speed_gives_rates_and_memory(run):
    assert numbers(run(), "| NSGA3 | dtlz2 | 100 |").min() > 0
    assert 0.1 < numbers(run("memory"), "NSGA3 on dtlz2:")[0, 1] < 2


@example("benchmarks/one_objective_beside_pymoo.py", peers=["pymoo"])
def test_each_method_of_both_libraries_finds_a_smooth_optimum(run):
    out = run(1, 3000, 2)
    for name in "ellipsoid", "Rosenbrock":
        assert numbers(out, f"| {name} |")[0] == pytest.approx([0] * 6, abs=0.05)


@linux
@example(
    "benchmarks/refusals.py", CASES="{name: CASES[name] for name in ('constraints', 'archive', 'size of a table')}"
)
def test_input_just_past_a_limit_and_far_past_it_is_refused_in_little_memory(run):
    out = run()
    for name in "constraints", "archive", "size of a table":
        assert (numbers(out, name)[:, -1] < 1000).tolist() == [True, True]


@linux
@example(
    "benchmarks/scaling.py",
    FACTOR=2,
    GENERATIONS_TIMED=5,
    CASES="{name: (50, CASES[name][1]) for name in ('generations, host', 'population, nsga2', 'table rows')}",
)
def test_scaling_measures_each_case_at_two_sizes(run):
    out = run()
    for name in "generations, host", "population, nsga2", "table rows":
        assert numbers(out, name)[0, :2].tolist() == [50, 100]


@example("benchmarks/structure_scaling.py", BAYS=(4, 8), ROUNDS=1, JOBS="{'analysis': JOBS['analysis']}")
def test_a_structures_memory_grows_with_its_bays(run):
    assert numbers(run(), "MB (x")[:, 0] == pytest.approx([2, 2, 2], abs=0.7)


@linux
@example(
    "benchmarks/surrogate_speed.py",
    peers=["smt"],
    SMT_SETTINGS=[(3, 0)],
    # The wing's shape, so that all share a compiled fit.
    N_VAR={"sphere": [16], "rosenbrock": [16]},
    LARGE_SAMPLES=100,
    LARGE_N_VAR=16,
)
def test_our_surrogates_are_nearer_than_smts(run):
    out = run()
    for name in "sphere, 16", "rosenbrock, 16", "wing mass":
        smt, gekpls, gek = numbers(out, f"| {name} |")[0, [0, 4, 8]]
        assert max(gekpls, gek) < smt
    assert numbers(out, ": error")[:, 0] == pytest.approx([0, 0], abs=1e-3)


@example(
    "benchmarks/tandem_ablation.py",
    SEEDS=range(1),
    CASES="{('dtlz2',): [NoAdam(), FixedProbabilities(), FullFromTheStart(), EvenArchive()], "
    "('goland',): [HardLimits()]}",
)
def test_each_variant_of_tandem_differs_from_the_whole(run):
    out = run()
    for measure, count in {"IGD+": 4, "hypervolume": 1}.items():
        whole, *variants = numbers(out, f": {measure}")[:, 0]
        assert [variant != whole for variant in variants] == [True] * count


@linux
@example("benchmarks/wing_speed.py", peers=["panelaero", "pyfe3d"], uses=["plain_wing.py"], ROUNDS=1, BATCH=32)
@pytest.mark.parametrize("aero", ["quasi-steady", "doublet-lattice"])
def test_wing_speed_agrees_with_the_plain_wing(run, aero):
    assert numbers(run(aero), "Faster than the plain version, per core:").min() > 0


@linux
@example("benchmarks/wing_speed.py", peers=["panelaero", "pyfe3d"], ROUNDS=1, BATCH=2)
def test_wing_speed_times_every_stage(run):
    assert run("doublet-lattice", "--stages").count("µs a design") == 8


@linux
@example("benchmarks/worker_speed.py", SECONDS=0.01, POPULATION=8, GENERATIONS=1, ROUNDS=1)
def test_worker_speed_gives_rates_for_a_function_and_a_command(run):
    out = run()
    for solver in "function:", "command:":
        assert 0 < numbers(out, solver)[0, 0] < 1 / 0.01


@linux
@example(
    "benchmarks/wz_haga_speed.py", peers=["pymoo"], REPEATS=1, GENERATIONS=6, STAGES="{0: STAGES[0], 3: STAGES[200]}"
)
def test_wz_haga_speed_gives_the_memory_and_time_of_each_run(run):
    out = run()
    assert 0.1 < numbers(out, "after WZ-HAGA:").item() < 2
    assert out.count("the first time") == 3


# The papers


@example(
    "papers/costly_optimizers.py",
    SEEDS=range(1),
    VALLEY_EVALS=100,
    ON_WING=["nsga2"],
    IN_VALLEY="{'turbo': IN_VALLEY['turbo']}",
)
def test_turbo_descends_rosenbrocks_valley(run):
    out = run()
    assert 0 < numbers(out, "nsga2:")[0, 0] < 4558
    # A random point has about 8,700.
    assert 0 < numbers(out, "turbo:")[0, 0] < 200


@example("papers/first_inside_goals.py")
def test_moha_is_first_inside_the_goals(run):
    costs = numbers(run("dtlz2", "--seeds", 1), "| dtlz2 |")[0]
    assert 0 < costs[0] < min(costs[3], costs[6]) / 5


@example("papers/goland_front.py", FORMS=["discrete"], OPTIMIZERS=["auto"])
def test_the_wings_front_beats_the_published_one(run):
    assert 4558 < numbers(run(1), "| discrete | auto |")[0, 0] < 5500


@example(
    "papers/gs_moha_airfoil.py",
    MESH=MESH,
    GENERATIONS=2,
    RIVALS_COST=20,
    RIVALS_SIZE=10,
    RECHECKED=1,
    RANDOM_DESIGNS=2,
    WORKERS=None,
)
def test_the_airfoils_runs_are_stored_and_shown_again(run):
    out = run()
    assert numbers(out, "NSGA-II:")[0, :2].tolist() == [20, 0]
    assert "2 converge" in out
    assert run("design") in out


@example("papers/gs_moha_dtlz.py", BUDGET=150, SEEDS=range(1), PUBLISHED="{10: PUBLISHED[10][:2]}")
def test_gs_moha_nears_its_published_igd_on_dtlz2(run):
    published, *ours = numbers(run(), "| DTLZ2 | 10 |")[0]
    assert max(ours) < 2 * published


@example("papers/hpa_igd.py", peers=["openpyxl"], PAPERS_BUDGETS=(8000,) * 3)
def test_the_aircrafts_fronts_are_scored_and_stored(run, hpa_reference):
    for optimizer in "auto", "nsga2":
        out = run(hpa_reference, "--optimizer", optimizer, "--problems", "HPA201", "--levels", 2, "--seeds", 1)
    (_, auto, whole, *_), (_, nsga2, *_) = numbers(out, "max_evals=")
    assert 0 < whole <= auto < nsga2


@example("papers/mm_ipde.py", KINDS="[MMIPDE, NSGA2]", N_VAR={"zdt1": 300})
def test_mm_ipde_leads_on_zdt1_only_until_it_is_shifted(run):
    out = run("problems", 1)
    assert numbers(out, "mean IGD rank, plain |").tolist() == [[1, 2]]
    assert numbers(out, "mean IGD rank, shifted |").tolist() == [[2, 1]]


@example("papers/mm_ipde.py", KINDS="[MMIPDE]", WING_EVALS=1000)
def test_mm_ipde_finds_a_front_of_the_wing(run):
    assert 1000 < numbers(run("wing", 1), "mean hypervolume |").item() < 5500


@example("papers/moha_dtlz.py", CASES="CASES[:1]", PUBLISHED="{'dtlz2': PUBLISHED['dtlz2'][:1]}")
def test_moha_has_its_published_igd_on_dtlz2(run):
    published, *ours = numbers(run(1), "| dtlz2 | 3 | 30 |")[0]
    assert ours == pytest.approx([published] * 4, rel=0.1)


@example("papers/moha_dtlz2.py", SEEDS=range(1), GENERATIONS={30: 40})
def test_moha_reaches_dtlz2s_front_before_nsga3(run):
    moha, _, nsga3, _ = numbers(run(), "| 30 | 40 |").T
    assert moha == pytest.approx([0.0536] * 2, rel=0.1)
    assert (nsga3 > 2 * moha).all()


@example("papers/rae2822.py", MESHES=[MESH])
def test_the_rae_2822_is_drawn_with_its_shock_near_the_measured_one(run):
    out = run(folder_in("DIFFAERO_REFERENCE_DIR", "the published data") / "airfoil")
    assert numbers(out, "shock at")[:, 0] == pytest.approx([0.594] * 2, abs=0.08)
    assert Path("rae2822.png").read_bytes().startswith(b"\x89PNG")


@example("papers/surrogate_comparison.py", N_VAR=[10], SAMPLES=[20])
def test_gradients_make_a_surrogate_of_the_sphere_far_nearer(run):
    kriging, *with_gradients = numbers(run(), "| 10 | 20 |")[0, ::2]
    assert max(with_gradients) < kriging / 10


@example(
    "papers/wz_haga.py",
    GENERATIONS=60,
    WFG=["wfg1"],
    DTLZ=["dtlz3"],
    PRESETS=["tuned"],
    RIVALS=["g-NSGA-II"],
    METHODS="{name: METHODS[name] for name in (*PRESETS, *RIVALS, BASELINE)}",
)
def test_wz_haga_fills_latcons_last_region_and_each_claim_is_judged(run):
    out = run(2)
    assert numbers(out.split("| wfg1 |")[0], "| tuned |")[0, 5] > 90
    assert len(re.findall("^- (?:Holds|Does not hold): ", out, re.MULTILINE)) == 6


@pytest.mark.skipif(not (shutil.which("xfoil") and shutil.which("xvfb-run")), reason="needs xfoil and xvfb-run")
@example("make_drag_table.py", SECTIONS=["DAE11", "DAE21"], REYNOLDS="REYNOLDS[::10]")
def test_a_drag_table_is_made_with_and_without_new_panels(run, tmp_path):
    for name in "dae11.dat", "dae21.dat":
        da.write_airfoil(da.read_airfoil("naca0012"), name)
    run(tmp_path, "--out", "table.csv", under=["xvfb-run", "-a"])
    own, repanelled = np.loadtxt("table.csv", delimiter=",", skiprows=1, usecols=range(2, 11)).reshape(2, 3, 9)
    assert repanelled == pytest.approx(own, rel=0.05)
    assert 0.005 < own.min() < own.max() < 0.025
