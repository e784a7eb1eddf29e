"""A solution as a file."""

from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.files import atomic
from d2dsim.schedulers.single_slot import Solution


def require_writable(path: Path) -> None:
    """Asked before the work, so that none is lost."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: unknown format; end the name with .npz or .mat")
    atomic.require_new(path)
    path.parent.mkdir(parents=True, exist_ok=True)


def write(path: Path, solution: Solution, noise_w: float, max_power_w: float) -> None:
    """`powers_w` is by link here, as in every other file."""
    senders = np.broadcast_to(solution.links[..., 1], solution.active.shape)
    arrays: dict[str, Any] = {key: value for key, value in vars(solution).items() if value is not None}
    arrays |= {"noise_w": noise_w, "max_power_w": max_power_w}
    arrays["powers_w"] = np.take_along_axis(solution.powers_w, senders, -1) * solution.active
    with atomic.creating(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        elif solution.beamformers.nbytes < 2**31:
            from scipy.io import savemat

            savemat(file, arrays | {"links": solution.links.astype(float)})  # MATLAB would round sums with integers
        else:
            raise InputError(f"{path}: the answers are over the format's 2 GB an array; write .npz")
