"""From a training run to what a robot loads: ONNX networks, a bundle, or C source."""

from .bundles import export_bundle

__all__ = ["export_bundle"]
