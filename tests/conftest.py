import os

# The suite's time is nearly all compilation, so compile lightly.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
os.environ.setdefault("FDJAX_CACHE_DIR", "")

import jax
import pytest

import fdjax
from fdjax import programs

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)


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
