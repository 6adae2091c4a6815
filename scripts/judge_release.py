"""Fails unless cargo really compiled a release's programs, and refused only the one that it must.

Usage: judge_release.py MESSAGES, a file of what `cargo check --message-format json` printed.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

REFUSED = "must_not_compile"


def faults(messages: list[dict[str, Any]]) -> Iterator[str]:
    errors = [own for own in messages if own.get("message", {}).get("level") == "error"]
    for error in errors:
        if error["target"]["name"] != REFUSED:
            yield error["message"]["rendered"]
    if not any("a_name_that_no_release_has" in error["message"]["rendered"] for error in errors):
        yield f"{REFUSED}.rs was not refused, so this check has shown nothing"

    artifacts = [own for own in messages if own["reason"] == "compiler-artifact"]
    released = [own for own in artifacts if "/released/" in own["target"]["src_path"]]
    for artifact in released:
        if artifact["fresh"]:
            yield f"cargo did not look at {artifact['target']['src_path']}"
    if not any(artifact["target"]["name"] == "manual" for artifact in released):
        yield "the release's manual was not compiled"


def main() -> None:
    lines = Path(sys.argv[1]).read_text(encoding="utf-8").splitlines()
    found = list(faults([json.loads(line) for line in lines]))
    if found:
        sys.exit("\n".join(found))


if __name__ == "__main__":
    main()
