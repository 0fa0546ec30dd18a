import functools
import gc
import os
from importlib import metadata

import jax
import pytest

import fdjax
from fdjax.runtime import programs

# The suite's time is nearly all compilation, so compile lightly. With XLA_FLAGS set, even empty, it compiles in full.
_LIGHT = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
_LIGHT += " --xla_cpu_use_fusion_emitters=false" * metadata.version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", _LIGHT)
os.environ.setdefault("FDJAX_CACHE_DIR", "")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000)  # tracing makes many objects and frees few

_SIMULATING = ("test_simulation", "test_layouts", "test_devices", "fig1", "fig2", "real_sites", "[simulation]", "[run]")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that use the same compiled programs go to the same worker."""
    for item in items:
        simulates = any(word in item.nodeid for word in _SIMULATING)
        item.add_marker(pytest.mark.xdist_group("simulation" if simulates else "analysis"))
        if item.get_closest_marker("as_users_run") and os.environ["XLA_FLAGS"] == _LIGHT:
            item.add_marker(pytest.mark.skip(reason="needs the default compiler flags: run `XLA_FLAGS= pytest`"))


@functools.cache
def _optimised(jitted):
    options = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
    return jax.jit(jitted, compiler_options=options)


def _optimise_simulations(name, jitted, arguments, brief):
    return (_optimised(jitted) if "Shape(" in name else jitted)(*arguments)


if os.environ["XLA_FLAGS"] == _LIGHT:
    programs.use(_optimise_simulations)


@pytest.fixture(scope="session")
def paper():
    return fdjax.load("paper")


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command in this process, where it shares compiled programs with the other tests."""
    from fdjax.cli.main import app
    from tests.helpers import Run

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(programs, "use", lambda runner: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            app([str(argument) for argument in arguments], prog_name="fdjax")
        return Run(stop.value.code, *capsys.readouterr())

    return run
