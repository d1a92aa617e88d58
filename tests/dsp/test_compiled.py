"""What the audio thread's machine code does and does not contain, and where it is cached."""

import os
import platform
import re
import shutil
import subprocess
import sys
from functools import cache
from unittest.mock import patch

import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers import ROOT

from hearproc.devices import callback
from hearproc.dsp import modes, programs, step
from hearproc.dsp.feedback.shares import adapt_canceller
from hearproc.dsp.machine import compiler
from hearproc.dsp.path.lowering import lower
from hearproc.dsp.path.relay import serve

PURE = re.compile(r"llvm\..*|(exp|log|log10|pow|sqrt|fmod|sin|cos|sincos|atan2|hypot)f?")


@cache
def built(compiled):
    """Afresh, because the cache holds only machine code. Its module, and the name of its function."""
    if hasattr(compiled, "py_func"):
        function = compiler.build(compiled.py_func, compiler.signature_of(compiled))
    else:
        with patch.object(sys.modules[compiled.__module__], "entry_point", lambda *given: compiler.build(*given[:2])):
            function = compiled.__wrapped__()
    return llvm.parse_assembly(function.inspect_llvm()), function.native_name.removeprefix("cfunc.")


WHOLES = step.compiled_step, programs.compiled_programs, callback.compiled_callback
PARTS = modes.fixed, modes.classic, modes.calibrated, modes.guided, modes.prepare, adapt_canceller, lower, serve


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [*WHOLES, *PARTS], ids=lambda each: each.__name__)
def test_the_audio_thread_calls_nothing_but_maths(compiled):
    """So it cannot allocate, lock, log or take the GIL."""
    module, name = built(compiled)
    defined = {function.name: str(function) for function in module.functions if not function.is_declaration}
    reached, pending = set(), [name]
    while pending:
        reached.add(name := pending.pop())
        pending += set(re.findall(r'call [^@\n]*@"?([\w.$]+)', defined.get(name, ""))) - reached
    assert reached & set(defined)
    # Numba's C wrapper takes the GIL only to report an exception, and raising one stores its description.
    assert not [name for name in reached if re.search(r"store .*@\.const\.picklebuf", defined.get(name, ""))]
    assert not [name for name in reached - set(defined) if not PURE.fullmatch(name)]


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() != "x86_64" or not llvm.get_host_cpu_features().get("avx2"), reason="reads AVX2 assembly"
)
def test_the_inverse_update_is_a_loop_of_packed_fma():
    machine = llvm.Target.from_default_triple().create_target_machine(llvm.get_host_cpu_name(), "+avx2,+fma")
    assembly = machine.emit_assembly(built(modes.prepare)[0])
    update = re.search(r"^_ZN8hearproc3dsp5paper3wpe6update.*?\.Lfunc_end", assembly, re.DOTALL | re.MULTILINE)[0]
    loops = [body for label, body in re.findall(r"^(\.LBB\w+):(.*?)(?=^\.LBB)", update, re.S | re.M) if label in body]
    assert max(len(re.findall(r"vfn?m(?:add|sub)\d+ps\s.*ymm", body)) for body in loops) >= 10
    assert not re.search(r"vfn?m(add|sub)\d+s[sd]", update)


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-900] + bytes(900)])
def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(compiler, "cache_folder", lambda: tmp_path)
    load, counter = callback.compiled_exchange.__wrapped__, np.array([7])
    with patch.object(compiler, "build", wraps=compiler.build) as build:
        load(), load()
        assert build.call_count == 1
        (path,) = tmp_path.iterdir()
        path.write_bytes(damage(path.read_bytes()))
        assert (rebuilt := load()).ctypes(counter.ctypes.data, -1) == 7 != rebuilt.address
        load()
        assert build.call_count == 2


def test_a_warm_start_imports_nothing_that_it_does_not_use(scene, tmp_path):
    code = "import sys, hearproc.cli as cli\ntry: cli.main()\nfinally: print(*sys.modules)"
    command = [sys.executable, "-c", code, "process", scene.folder / "mix.flac", tmp_path / "out.wav"]
    modules = subprocess.check_output(command, text=True).split()
    assert "hearproc.files.offline" in modules
    assert not {"h5py", "matplotlib", "aiohttp", "scipy.linalg", "scipy.special", "scipy.signal"} & set(modules)


def test_an_edited_kernel_gets_another_cache_and_no_home_is_needed(tmp_path):
    shutil.copytree(ROOT / "hearproc", tmp_path / "hearproc", ignore=shutil.ignore_patterns("__pycache__"))
    nowhere = str(tmp_path / "hearproc" / "py.typed" / "home")
    environment = os.environ | {
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "WIN_PD_OVERRIDE_LOCAL_APPDATA": nowhere,  # Windows has its caches there, whatever HOME is
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }

    def cache_folder():
        code = (
            "from hearproc.dsp.machine.cache import Path, cache_folder, source_digest\n"
            "print(cache_folder(), source_digest(Path('hearproc/dsp/paper/beamformer.py')))"
        )
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)

    before = cache_folder()
    assert before.startswith(str(tmp_path))
    assert cache_folder() == before
    with (tmp_path / "hearproc" / "dsp" / "hermitian.py").open("a") as kernel:
        kernel.write("TINY = 1e-20\n")
    assert cache_folder() != before
