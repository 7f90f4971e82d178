"""Make a log's decisions again, report any that differ, and draw why each override happened.

The log holds its own bundle and options. The exit code is 1 if a decision differs.

Example:
    isaacs replay run.mcap --out why.png
"""

from __future__ import annotations

import argparse
from pathlib import Path

from isaacs_runtime import Decision, validate
from isaacs_runtime.options import BACKENDS

from .. import options

PAGE, LISTED = 12, 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, help="an MCAP file from the recorder")
    add("--out", type=Path, help="a picture of the overrides")
    add("--page", type=options.count, default=1, help=f"which {PAGE} overrides to draw; default: 1")
    add("--backend", choices=BACKENDS, default="auto")
    options.add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from ..recording import log, replay

    if args.out:
        from ..drawing import check_picture_name

        check_picture_name(args.out)
    recorded = log.read(args.log)
    result = replay.replay(recorded, backend=args.backend)
    overrides, differences = result.overrides, result.differences
    lines = [
        f"{len(result.steps)} steps, of which {sum(run.count for run in overrides)} were overridden, "
        f"in {len(overrides)} runs. {len(differences) or 'None'} of the decisions differ."
    ]
    for index, now in list(differences.items())[:LISTED]:
        then = result.steps[index].decision
        lines.append(f"  step {index}: logged {_words(then)}, and now {_words(now)}")
    if recorded.dropped:
        lines.append(
            f"The recorder dropped {recorded.dropped} events, so {result.unverifiable} later "
            "decisions cannot be verified."
        )
    if not recorded.whole:
        lines.append("The recorder was never closed, so the last moments may be missing.")
    if args.out:
        from ..recording.picture import draw

        pages = max(1, -(-len(overrides) // PAGE))
        page = validate.whole("--page", args.page, 1, pages)
        draw(result, overrides[(page - 1) * PAGE :][:PAGE], args.out)
        lines.append(f"Wrote {args.out}" + f", page {page} of {pages}; see --page" * (pages > 1))
    figures = {
        "steps": len(result.steps),
        "differences": list(differences),
        "unverifiable": result.unverifiable,
        "dropped": recorded.dropped,
        "whole": recorded.whole,
        "overrides": [{"step": o.first, "steps": o.count, "reason": o.reason} for o in overrides],
    }
    options.report(args, figures, "\n".join(lines))
    return int(bool(differences))


def _words(decision: Decision) -> str:
    span = "all time" if decision.forever else f"{decision.certified_steps} steps"
    return f"{decision.source} {decision.control.tolist()} for {span}"
