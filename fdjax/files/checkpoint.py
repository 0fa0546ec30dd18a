"""A simulation's running sums on disk. JSON keeps every bit of a float64, so resuming changes nothing."""

import json

import numpy as np

from fdjax.errors import InputError
from fdjax.files.results import to_json
from fdjax.files.text import PathLike, read_text, write_text
from fdjax.simulation.estimator import Moments
from fdjax.simulation.run import Simulation, State


def save_checkpoint(run: Simulation, path: PathLike) -> None:
    arrays = {name: {"shape": part.shape, "values": part.ravel()} for name, part in run.state.moments._asdict().items()}
    write_text(path, to_json({"checkpoint": run.state._asdict() | {"moments": arrays}}, run.network.to_dict(), None))


def load_checkpoint(path: PathLike) -> State:
    text = read_text(path, 64 * 2**20)
    try:
        saved = json.loads(text)["checkpoint"]
        arrays = {
            name: np.array(part["values"], float).reshape(part["shape"]) for name, part in saved["moments"].items()
        }
        return State(str(saved["fingerprint"]), int(saved["drops"]), Moments(**arrays))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not an fdjax checkpoint; name a new file, or the one that the run wrote") from None
