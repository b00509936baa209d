"""Registers USER-FLOW with the LAMMPS from PyPI, through its lammps.plugins entry point."""

import contextlib
import ctypes
import os
from importlib import metadata
from pathlib import Path

FOLDER = Path(__file__).parent
EXAMPLES = FOLDER / "examples"


def _add_potentials() -> None:
    """Ours, then LAMMPS's own, after any folders that the user has set."""
    own = metadata.distribution("lammps").locate_file("lammps/share/lammps/potentials")
    folders = [os.environ.get("LAMMPS_POTENTIALS", ""), str(FOLDER / "potentials"), str(own)]
    os.environ["LAMMPS_POTENTIALS"] = os.pathsep.join(filter(None, folders))


def _load_mpi() -> None:
    """The lammps module cannot find the MPICH from PyPI unless it is loaded already."""
    with contextlib.suppress(metadata.PackageNotFoundError, OSError):
        for file in metadata.files("mpich") or []:
            if file.name == "libmpi.so.12":
                ctypes.CDLL(str(file.locate()))


def register() -> str:
    """Prepares this process and its children, and returns the folder of the plugin."""
    _add_potentials()
    _load_mpi()
    return str(FOLDER / "plugins")
