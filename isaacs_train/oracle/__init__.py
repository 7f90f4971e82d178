"""The Isaacs equation solved on a grid: the yardstick for learned policies. It proves nothing."""

from .grid import Grid
from .policy import Oracle
from .solver import solve

__all__ = ["Grid", "Oracle", "solve"]
