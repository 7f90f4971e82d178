"""The untrusted policy: reading an ONNX graph, and lowering it for the kernels."""
