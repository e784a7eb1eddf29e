"""A scheduler of your own. own_scheduler.toml runs it."""

import numpy as np


def keep_apart(problem, margin_db=10.0):
    """Admit links by weighted rate, each only if it stays a margin below the signal of those before it."""
    rx, tx = problem.links.T
    gain = problem.gain[np.ix_(rx, tx)]  # between links; noise and the power limit are 1
    signal, on = gain.diagonal(), np.zeros(len(gain), bool)
    for k in np.argsort(-problem.weights * np.log1p(signal)):
        is_free = rx[k] not in rx[on] and tx[k] not in tx[on]
        on[k] = is_free and (gain[on, k] * 10 ** (margin_db / 10) < signal[on]).all()
    return on  # or a share of full power for each link, or a d2dsim.Decision with beamformers
