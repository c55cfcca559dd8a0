import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from mixmi.inference.compiling import cache, compiled

RUN = """
import functools, warnings, jax, mixmi, numpy
seen = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event))
warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
model = functools.partial(mixmi.models.dpmpm, num_classes=3)
imp = mixmi.impute(mixmi.datasets.nhanes(), model, m=2, seed=1, num_warmup=5, num_samples=5,
                   progress=False)
matrix = numpy.eye(2, dtype="f") * 4
traced = mixmi.inference.compiling.compiled.Traced(jax.numpy.linalg.cholesky, matrix)
root = traced.compile()(matrix)
print(sum(event.endswith("backend_compile_duration") for event in seen))
print(root, imp.long().to_csv())
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXMI_CACHE", str(tmp_path / "programs"))
    shared = jax.config.values["jax_compilation_cache_dir"]
    let_jax_keep(None)
    yield tmp_path / "programs"
    let_jax_keep(shared)


def let_jax_keep(place):
    jax.config.update("jax_compilation_cache_dir", place)
    compilation_cache.reset_cache()


def doubled(factor=2.0):
    """Compile as a new process would."""
    traced = compiled.Traced(lambda x: factor * x, np.float32(0))
    compiled._programs.pop(traced._digest, None)
    return float(traced.compile()(np.float32(3)))


@pytest.mark.slow
@pytest.mark.main_path
def test_a_later_process_compiles_nothing_and_gets_the_same(folder):
    def run(hash_seed):
        settings = os.environ | {"PYTHONHASHSEED": hash_seed}
        done = subprocess.run([sys.executable, "-c", RUN], env=settings, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout.decode().split("\n", 1)

    first, second = run("1"), run("2")
    assert (first[0], second[0]) == ("4", "0")
    assert first[1] == second[1]


def test_other_constants_and_damaged_files_are_compiled_anew(folder, compilations):
    assert (doubled(), doubled(), len(compilations)) == (6, 6, 1)
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-9] + b"something")
    assert (doubled(), doubled(), len(compilations)) == (6, 6, 2)
    assert (doubled(2.5), len(compilations)) == (7.5, 3)


def test_programs_are_left_to_jaxs_own_cache_if_that_is_on(folder, tmp_path):
    let_jax_keep(str(tmp_path / "jax"))
    assert (doubled(), doubled(), doubled()) == (6, 6, 6)
    assert not folder.exists()


def test_the_longest_unused_programs_go_and_nothing_else(folder, monkeypatch):
    doubled()
    (old,) = folder.iterdir()
    os.utime(old, (0, 0))
    (folder / "notes.txt").write_text("mine")
    monkeypatch.setattr(cache, "MOST_BYTES", 1.5 * old.stat().st_size)
    doubled(4.0)
    assert not old.exists()
    assert sorted(path.suffix for path in folder.iterdir()) == [cache.SUFFIX, ".txt"]


def test_a_program_with_a_callback_is_not_stored(folder):
    def calling(x):
        return jax.pure_callback(np.negative, jax.ShapeDtypeStruct((), x.dtype), x)

    assert compiled.Traced(calling, np.float32(0)).compile()(np.float32(1)) == -1
    assert not folder.exists()


def test_the_cache_can_be_off_and_is_never_shared(folder, monkeypatch):
    folder.mkdir()
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="other users can write"):
        assert doubled() == 6
    assert not list(folder.iterdir())
    monkeypatch.setenv("MIXMI_CACHE", "off")
    assert cache.folder() is None


TRACE_WITH_TERMS = """
import numpy as np
import mixmi
from dataclasses import replace
from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan

frame = mixmi.ampute(mixmi.datasets.earnings()[:200], seed=0)
data = replace(mixmi.encode(frame, formulas="age ~ hours * race"), enumerable=False)
chain, inputs = Chain(make_plan(mixmi.models.with_terms, data, 0)), make_inputs(data)
state = Traced(chain.start, np.uint32(0), inputs).result[0]
print(Traced(chain.sweep, state, inputs)._digest.hex())
"""


@pytest.mark.slow
def test_a_sweep_with_regressions_is_the_same_program_in_every_process():
    command = [sys.executable, "-c", TRACE_WITH_TERMS]
    digests = [
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": s}) for s in "12"
    ]
    assert digests[0] == digests[1]
