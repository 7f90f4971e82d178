"""The flight recorder: each state, command, decision and tube, in an MCAP file."""

from .recorder import Recorder

__all__ = ["Recorder"]
