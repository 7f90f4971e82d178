"""The built-in robots. Each file here is also an example of a user's own: it defines `model`."""

from __future__ import annotations

import os
import runpy
import traceback
from pathlib import Path

from ..modelling.model import Model

_HERE = Path(__file__).parent


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _HERE.glob("[!_]*.py"))


def load_model(source: str | os.PathLike[str]) -> Model:
    """A built-in model by its name, or the `model` that a Python file defines. That file is run."""
    path = _HERE / f"{source}.py" if source in built_in_names() else Path(source)
    if path.suffix != ".py" or not path.is_file():
        raise FileNotFoundError(
            f"there is no model {os.fspath(source)!r}: "
            f"give a .py file, or one of {', '.join(built_in_names())}"
        )
    try:
        model = runpy.run_path(str(path)).get("model")
    except Exception as error:  # whatever the user's own code raises
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from error
    if not isinstance(model, Model):
        raise ValueError(f"{path} must define `model = Model(...)`, got model = {model!r}")
    return model
