"""The Gymnasium environment. Importing this registers it as "d2dsim/PowerControl-v0"."""

try:
    import gymnasium
except ModuleNotFoundError:
    _MEND = 'd2dsim.learning needs Gymnasium; in a clone of d2dsim, run: pip install ".[learning]"'
    raise ModuleNotFoundError(_MEND, name="gymnasium") from None

from d2dsim.learning.agent import as_scheduler, observation
from d2dsim.learning.environment import PowerControl

__all__ = ["PowerControl", "as_scheduler", "observation"]

gymnasium.register("d2dsim/PowerControl-v0", entry_point="d2dsim.learning:PowerControl")
