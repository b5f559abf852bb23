"""The reward of a broadcast. The step, the references and the agent all use this one definition."""

import numpy as np

from wimax_env.core.jit import helper
from wimax_env.types import Numbers


@helper
def viewer_reward(
    worth: Numbers,
    had_worth: Numbers,
    layers: Numbers,
    had_layers: Numbers,
    drop_penalty: Numbers | float,
    outage_penalty: Numbers | float,
) -> Numbers:
    """Return a viewer's worth, less the penalties for a fall in it and for losing the picture.

    `had_worth` and `had_layers` are the last frame's. It takes numbers, or arrays of viewers.
    """
    fall = np.maximum(had_worth - worth, 0.0)
    lost_picture = (had_layers > 0) & (layers == 0)
    return worth - drop_penalty * fall - outage_penalty * lost_picture
