"""What the audio thread's machine code does and does not contain, and where it is cached."""

import os
import platform
import re
import shutil
import subprocess
import sys
from functools import partial

import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers import ROOT

from hearproc.devices.callback import compiled_callback, compiled_exchange
from hearproc.dsp.guided.beamformer import enhance_guided, prepare_guided
from hearproc.dsp.machine import compiler
from hearproc.dsp.paper.beamformer import enhance_calibrated
from hearproc.dsp.path.feedback_adaptation import adapt_canceller
from hearproc.dsp.programs import compiled_programs
from hearproc.dsp.step import compiled_step

PURE = re.compile(r"llvm\..*|(exp|log|log10|pow|sqrt|fmod)f?")


def code_of(compiled):
    """`inspect_llvm` is empty for a function that came from the cache."""
    return llvm.parse_assembly(str(compiled()._library._get_module_for_linking()))


def guided_filters():
    return compiler.part(prepare_guided, "")


PARTS = [partial(compiler.part, each, "") for each in (enhance_guided, enhance_calibrated, adapt_canceller)]


@pytest.mark.parametrize("compiled", [compiled_step, compiled_programs, compiled_callback, guided_filters, *PARTS])
def test_the_audio_thread_calls_nothing_but_maths(compiled):
    """So it cannot allocate, lock, log or take the GIL."""
    module = code_of(compiled)
    defined = {function.name: str(function) for function in module.functions if not function.is_declaration}
    reached, pending = set(), [compiled().native_name.removeprefix("cfunc.")]
    while pending:
        reached.add(name := pending.pop())
        pending += set(re.findall(r'call [^@\n]*@"?([\w.$]+)', defined.get(name, ""))) - reached
    assert reached & set(defined)
    # Numba's C wrapper takes the GIL only to report an exception, and raising one stores its description.
    assert not [name for name in reached if re.search(r"store .*@\.const\.picklebuf", defined.get(name, ""))]
    assert not [name for name in reached - set(defined) if not PURE.fullmatch(name)]


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not llvm.get_host_cpu_features().get("avx2"), reason="reads AVX2 assembly"
)
def test_the_inverse_update_is_a_loop_of_packed_fma():
    machine = llvm.Target.from_default_triple().create_target_machine(llvm.get_host_cpu_name(), "+avx2,+fma")
    assembly = machine.emit_assembly(code_of(guided_filters))
    update = re.search(r"^_ZN8hearproc3dsp5paper3wpe6update.*?\.Lfunc_end", assembly, re.DOTALL | re.MULTILINE)[0]
    loops = [body for label, body in re.findall(r"^(\.LBB\w+):(.*?)(?=^\.LBB)", update, re.S | re.M) if label in body]
    assert max(len(re.findall(r"vfn?m(?:add|sub)\d+ps\s.*ymm", body)) for body in loops) >= 10
    assert not re.search(r"vfn?m(add|sub)\d+s[sd]", update)


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-900] + bytes(900)])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(compiler, "_cache_folder", lambda: tmp_path)
    build, counter = compiled_exchange.__wrapped__, np.array([7])
    assert [build().cache_hits, build().cache_hits] == [0, 1]
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    assert (rebuilt := build()).ctypes(counter.ctypes.data, -1) == 7
    assert [rebuilt.cache_hits, build().cache_hits] == [0, 1]


def test_an_edited_kernel_gets_another_cache_and_no_home_is_needed(tmp_path):
    shutil.copytree(ROOT / "hearproc", tmp_path / "hearproc", ignore=shutil.ignore_patterns("__pycache__"))
    nowhere = str(tmp_path / "hearproc" / "py.typed" / "home")
    environment = os.environ | {
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }

    def cache_folder():
        code = (
            "from hearproc.dsp.machine.compiler import Path, _cache_folder, source_digest\n"
            "print(_cache_folder(), source_digest(Path('hearproc/dsp/paper/beamformer.py')))"
        )
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)

    before = cache_folder()
    assert before.startswith(str(tmp_path))
    assert cache_folder() == before
    with (tmp_path / "hearproc" / "dsp" / "hermitian.py").open("a") as kernel:
        kernel.write("TINY = 1e-20\n")
    assert cache_folder() != before
