"""A safety filter for robots: train a policy, export it, and check every command against it.

Exit codes: 0 done, 1 a check fell short, 2 bad input or a missing extra, 130 interrupted.

Example:
    isaacs demo --out demo.png
"""

from __future__ import annotations

import argparse
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Any

from . import commands

_EXTRAS = {
    "plot": ("matplotlib",),
    "scenes": ("PIL", "yaml", "scipy", "tomli"),
    "train": ("torch", "casadi", "tqdm", "tensorboard", "onnxruntime"),
    "record": ("mcap", "mcap_protobuf", "foxglove_schemas_protobuf", "rosbags"),
    "urdf": ("yourdfpy", "trimesh"),
    "gym": ("gymnasium",),
}


def build_parser() -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(prog="isaacs", description=__doc__, formatter_class=style)
    parser.add_argument(
        "--version", action="version", version=f"isaacs {metadata.version('isaacs')}"
    )
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        text = module.__doc__ or found.name
        command = subparsers.add_parser(
            found.name, help=text.splitlines()[0], description=text, formatter_class=style
        )
        module.add_arguments(command)
        command.set_defaults(handler=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = build_parser().parse_args(arguments)
            return args.handler(args)
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        extra = next((extra for extra, modules in _EXTRAS.items() if missing in modules), None)
        _say(f"this needs {missing}: install isaacs with its [{extra}] extra" if extra else error)
    except (ValueError, OSError, MemoryError) as error:
        _say(error)
    return 2


def _say(message: object) -> None:
    print("isaacs:", " ".join(str(message).split()), file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")
