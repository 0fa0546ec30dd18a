"""What a site has beside its position: its tier, its id and its weights."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fdjax.errors import InputError
from fdjax.files.sites.grid import listed, plain
from fdjax.files.sites.numbers import numbers, refusal
from fdjax.files.sites.save import from_text

MAX_TIERS, MAX_NAME_CHARACTERS, MAX_WEIGHT_DB = 100, 200, 300


def _names(cells: pd.Series, column: str, saved: bool) -> list[str]:
    names = [from_text(cell) if saved else cell.strip() for cell in cells.tolist()]
    if len(longest := max(names, key=len)) > MAX_NAME_CHARACTERS:
        remedy = (
            f", over {MAX_NAME_CHARACTERS} characters; shorten it, or choose another with --id-column or --tier-column"
        )
        raise refusal(cells, cells.index[names.index(longest)], column, remedy)
    return names


def tiers(cells: pd.Series, column: str, translation: Mapping[str, str], saved: bool) -> np.ndarray | None:
    """Each row's tier name, or None if the column is blank."""
    values = cells.drop_duplicates()
    if len(values) > MAX_TIERS:
        raise InputError(f"{column} has {len(values):,} different values, too many for tiers; check --tier-column")
    renamed = {plain(str(value)): name for value, name in translation.items()}
    names = [renamed.get(plain(name), name if saved else name.casefold()) for name in _names(values, column, saved)]
    return np.array(names)[pd.factorize(cells)[0]] if any(names) or not saved else None


def ids(cells: pd.Series, column: str, saved: bool) -> np.ndarray | None:
    names = _names(cells, column, saved)
    return np.array(names) if any(names) else None


def weights_db(cells: pd.Series, column: str, mast: np.ndarray) -> np.ndarray | None:
    """Each mast's weight, or None if the column is blank."""
    values = numbers(cells.str.replace(",", ".", regex=False), column, decimal=".")  # no weight reaches a thousand
    if values.isna().all():
        return None
    if len(bad := values.index[~(values.abs() <= MAX_WEIGHT_DB)]):
        raise refusal(cells, bad[0], column, f"; give every site a weight within ±{MAX_WEIGHT_DB} dB, or none of them")
    own = values.to_numpy()[np.unique(mast, return_index=True)[1]]
    if (differs := values.to_numpy() != own[mast]).any():
        rows = listed(cells.index.name, cells.index[mast == mast[differs][0]])
        raise InputError(f"{rows} are one mast, but differ in {column}; make them equal, or lower --merge-m")
    return own
