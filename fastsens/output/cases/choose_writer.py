"""Choose the writer for a file's name."""

from pathlib import Path

from scipy.io import savemat

from ...errors import InputError
from ...network.network import Case, read_case
from ...type_aliases import FilePath
from ..atomic import replacing


def write_case(net: Case, path: FilePath) -> None:
    """Save a network."""
    if Path(path).suffix != ".mat":
        raise InputError(f"{path}: a case is written as .mat")
    with replacing(Path(path)) as file:
        savemat(file, {"mpc": read_case(net).to_dict()})
