"""A disturbance bound and a delay, from a log of the robot."""

from .fit import Calibration, calibrate
from .transitions import Samples

__all__ = ["Calibration", "Samples", "calibrate"]
