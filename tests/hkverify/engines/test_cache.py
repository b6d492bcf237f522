"""The disk cache only saves time, and a kernel that is wrong is never used."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

pytest.importorskip("llvmlite")


import hkverify as hk
from hkverify.engines.compiled import compiler, elementary, kernel, proof, sums
from tests.hkverify.engines.test_compiled import inline
from tests.support import ROOT, assert_same_bits, prepare, python, small_run


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """An empty cache. Calling this forgets what the process has compiled and proved."""

    def forget():
        kernel._compile.cache_clear()
        monkeypatch.setattr(proof, "_FAULTS", {})

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    # A cache of its own, so that the other tests keep their kernels.
    monkeypatch.setattr(kernel, "_compile", kernel.cache(kernel._compile.__wrapped__))
    forget()
    return forget


def files(folder):
    return sorted((folder / "cache").rglob("kernel.*"))


def exp_of_one():
    return inline("exp", [1.0])[0][0]


def test_a_formula_is_compiled_once_for_all_parameters_but_anew_for_another_cpu(tmp_path):
    script = """
import sys
sys.modules["numba"] = None  # its compiler is enough
import hkverify as hk
potential = hk.Expression("k*x^4", ["x"], {"k": float(sys.argv[1])})
observe = {"c": hk.Autocorrelation()}
options = {"dt": 0.01, "steps": 3, "trajectories": 9, "observe": observe, "engine": "numba"}
hk.propagate(potential, hk.Gaussian(1, 0, 1), sampling=4, discard_above=None, **options)
"""
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    written = []
    for k in 0.1, 0.2:
        python("-c", script, k, env=env)
        written.append([path.stat().st_ino for path in files(tmp_path)])
    assert written[0] == written[1] != []  # saving again would have replaced the file
    python("-c", script, 0.1, env=env | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""})
    assert len(files(tmp_path)) == 2


def test_the_key_follows_the_code_that_is_loaded(afresh, monkeypatch):
    right = exp_of_one()
    with monkeypatch.context() as patch:  # no file changes
        patch.setattr(elementary, "EXP", elementary.EXP[::-1])
        afresh()
        assert abs(exp_of_one() - np.e) > 0.01
    afresh()
    assert exp_of_one() == right == pytest.approx(np.e, rel=1e-15)


def flip(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda x: x[:-40], flip], ids=["empty", "torn", "flipped"]
)
def test_a_damaged_file_is_replaced(afresh, tmp_path, spoil):
    right = exp_of_one()
    (path,) = files(tmp_path)
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    afresh()
    assert exp_of_one() == right
    assert path.read_bytes() != spoiled


def test_a_cache_that_cannot_be_written_is_done_without(afresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert exp_of_one() == pytest.approx(np.e, rel=1e-15)
    assert not files(tmp_path)


def test_another_kernels_file_is_not_taken_for_this_ones(afresh, tmp_path):
    inline("sincos", [1.0])
    (other,) = files(tmp_path)
    right = exp_of_one()
    (own,) = set(files(tmp_path)) - {other}
    own.write_bytes(other.read_bytes())
    afresh()
    assert exp_of_one() == right


def test_the_next_folder_serves_if_the_first_cannot_be_made(afresh, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    folders = [tmp_path / "file" / "below", tmp_path / "cache"]
    monkeypatch.setattr(compiler, "_folders", lambda: folders)
    right = exp_of_one()
    assert len(files(tmp_path)) == 1
    del folders[1]
    afresh()
    assert exp_of_one() == right


def test_writers_of_one_file_never_show_a_reader_half_of_it(afresh, tmp_path):
    code = bytes(range(256)) * 1000

    def save_and_load(_):
        compiler.save("name", code)
        return compiler.load("name")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(save_and_load, range(40))) == {code}
    assert len(files(tmp_path)) == 1


def test_a_cpu_that_is_newer_than_the_compiler_keeps_its_features(monkeypatch):
    for variable in "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES":
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(compiler.llvm, "get_host_cpu_name", lambda: "generic")
    monkeypatch.setattr(compiler, "_host_features", lambda: "+avx2")
    assert compiler.target().features == "+avx2"


def test_files_that_are_old_or_too_many_are_pruned(afresh, tmp_path, monkeypatch):
    exp_of_one()
    folder = files(tmp_path)[0].parent
    ages = {"kernel.kernel_old": 61, "kernel.kernel_b": 2, "kernel.kernel_a": 1, "other.nbc": 99}
    for name, days in ages.items():
        (folder / name).touch()
        os.utime(folder / name, (time.time() - days * 86400,) * 2)
    inline("sincos", [1.0])
    assert [name for name in ages if not (folder / name).exists()] == ["kernel.kernel_old"]
    monkeypatch.setattr(compiler, "_FILES", 3)
    compiler.prune(folder)
    assert [name for name in ages if (folder / name).exists()] == ["kernel.kernel_a", "other.nbc"]


def cannot_compile(*_):
    raise AttributeError("llvmlite has changed")


@pytest.mark.parametrize(
    ("module", "name", "fault", "message"),
    [
        (elementary, "EXP", elementary.EXP[::-1], "does not agree"),
        (elementary, "COS", (-0.5001, *elementary.COS[1:]), "does not agree"),
        (sums, "transpose", list, "does not agree"),
        (elementary, "_polynomial", cannot_compile, "could not be compiled"),
        (compiler, "machine_code", cannot_compile, "could not be compiled"),
    ],
    ids=["step", "overlap", "grid", "emitting", "compiling"],
)
def test_auto_falls_back_from_a_faulty_kernel(afresh, monkeypatch, module, name, fault, message):
    monkeypatch.setattr(module, name, fault)
    with pytest.warns(hk.SpeedWarning, match=f"{message}.*uses the slower NumPy engine"):
        result = small_run(run=hk.audit, trajectories=2**15)
    assert result.provenance["engine"] == "numpy"
    assert_same_bits(result, small_run(run=hk.audit, trajectories=2**15, engine="numpy"))
    with pytest.raises(ValueError, match=f"{message}.*Use engine 'numpy'"):
        small_run(engine="numba")


def test_a_side_run_falls_back_too(afresh, monkeypatch):
    monkeypatch.setattr(compiler, "machine_code", cannot_compile)
    run = small_run(run=prepare, trajectories=2**15)
    with pytest.warns(hk.SpeedWarning, match="could not be compiled"):
        assert run.accumulate().count == 2**15


def test_auto_falls_back_if_llvmlite_is_broken(tmp_path):
    script = """
import warnings, hkverify as hk
options = {"dt": 0.1, "steps": 3, "observe": {"c": hk.Autocorrelation()}, "workers": 1, "seed": 5}
options |= {"trajectories": 10**7, "tolerance": 1.0}  # may be long, so it wants to compile
with warnings.catch_warnings(record=True, action="always") as caught:
    result = hk.propagate(hk.Morse(9, 0.25), hk.Gaussian(0.8, 0, 1), **options)
assert caught[0].category is hk.SpeedWarning
print(result.provenance["engine"], caught[0].message)
"""
    (tmp_path / "llvmlite.py").write_text("raise OSError('no LLVM')")
    output = python("-c", script, env={"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"})
    assert output.startswith("numpy engine 'numba' cannot be loaded (no LLVM)")
