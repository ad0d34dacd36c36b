"""An atmosphere of one's own: oxygen under helium."""

import numpy as np


def density(altitude_km, local_time_h):
    day = 1 + 0.8 * np.cos(np.pi * (local_time_h - 12) / 12)
    return 1e-12 * day * np.exp((220 - altitude_km) / 17) + 5e-15 * np.exp((220 - altitude_km) / 70)
