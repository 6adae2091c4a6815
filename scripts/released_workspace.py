"""Turns a release's files into a workspace that is built against today's libraries.

Usage: released_workspace.py CHECKOUT WORK, where WORK/released holds the release.
"""

import re
import shutil
import sys
from pathlib import Path

PROFILES = "[profile."


def write_manifest(checkout: Path, work: Path) -> None:
    """The release's dependencies with today's libraries, and today's profiles to share builds."""
    released = (work / "released/Cargo.toml").read_text(encoding="utf-8")
    today = (checkout / "Cargo.toml").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^members = (.*)", released)[0]
    members = [f"released/{member}" for member in re.findall(r'"([^"]*)"', listed)]
    head = released[: released.index(PROFILES)]
    head = re.sub(r"(?m)^default-members = .*\n", "", head)
    head = re.sub(r"(?m)^members = .*", f"members = {members!r}", head)
    head = re.sub(
        r'version = "[^"]*", path = "(crates/[^"]*)"',
        lambda found: f"path = '{checkout / found[1]}'",
        head,
    )
    (work / "Cargo.toml").write_text(head + today[today.index(PROFILES) :], encoding="utf-8")
    (work / "released/Cargo.toml").unlink()
    shutil.copy(checkout / "Cargo.lock", work)


def rename_library(crate: Path) -> None:
    """Under another name, the released library leaves its own to today's for its tests to use."""
    manifest = crate / "Cargo.toml"
    text = manifest.read_text(encoding="utf-8")
    text = text.replace(f'name = "{crate.name}"', f'name = "released-{crate.name}"', 1)
    text = text.replace("[dependencies]\n", f"[dependencies]\n{crate.name}.workspace = true\n", 1)
    manifest.write_text(text, encoding="utf-8")


def code_blocks(page: Path) -> list[str]:
    """The doctests of a page or a source file, each as a function."""
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".rs":
        text = re.sub(r"(?m)^\s*//[/!] ?", "", text)
    fenced = re.findall(r"(?ms)^```([\w,]*)\n(.*?)^```$", text)
    blocks = [code for tag, code in fenced if tag in ("", "rust", "rust,no_run", "no_run")]
    blocks = [re.sub(r"(?m)^\s*#( |$)", "", code) for code in blocks]
    return [f"fn _example() -> impl Sized {{\n{code}}}" for code in blocks]


def write_manual(released: Path) -> None:
    """`cargo check` skips doctests, so they become an example of the tests package."""
    pages = [released / "README.md", *released.glob("docs/*.md")]
    pages += [*released.glob("crates/*/README.md"), *released.glob("crates/*/src/**/*.rs")]
    blocks = [block for page in sorted(pages) for block in code_blocks(page)]
    if not blocks:
        sys.exit("the release's manual has no code")
    modules = [f"mod block_{index} {{\n{block}\n}}" for index, block in enumerate(blocks)]
    program = "\n".join(["#![allow(warnings)]", *modules, "fn main() {}"])
    # The manual's programs use every library.
    manifest = released / "tests/Cargo.toml"
    if (released / "crates/nltgcr-data").exists():
        with manifest.open("a", encoding="utf-8") as file:
            file.write("\n[dev-dependencies]\nnltgcr-data.workspace = true\n")
    (released / "tests/examples").mkdir()
    (released / "tests/examples/manual.rs").write_text(program, encoding="utf-8")


def main() -> None:
    checkout, work = map(Path, sys.argv[1:])
    write_manifest(checkout, work)
    write_manual(work / "released")
    refused = "fn main() { nltgcr_core::a_name_that_no_release_has(); }"
    (work / "released/tests/examples/must_not_compile.rs").write_text(refused, encoding="utf-8")
    for library in (work / "released/crates").iterdir():
        rename_library(library)


if __name__ == "__main__":
    main()
