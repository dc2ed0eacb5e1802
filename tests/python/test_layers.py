"""The layering check of CI finds each fault that it is meant to, in small made-up crates."""

import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / ".ci" / "check_layers.py"

LAYERED = {
    "lib.rs": "mod error; mod grid; mod scan; pub use scan::Scan; pub use error::Error;",
    "error.rs": "pub struct Error;",
    "grid/mod.rs": "//! Grids.\n//!\n//! May import: `error`.\npub mod axis; pub mod tiling;",
    "grid/axis.rs": "use crate::Error; pub struct Axis;",
    "grid/tiling.rs": "use super::axis::Axis; pub struct Tiling;",
    "scan/mod.rs": "//! May import: `error`,\n//! `grid::axis`.\n"
    "use crate::{error::Error, grid::axis::{self, Axis as A}}; pub struct Scan;",
}


def check(folder, changes):
    for name, text in (LAYERED | changes).items():
        file = folder / "src" / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    done = subprocess.run(
        [sys.executable, CHECK, folder], check=False, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (1 if done.stdout else 0, "")
    return done.stdout


def test_a_layered_crate_passes(tmp_path):
    assert check(tmp_path, {}) == ""


@pytest.mark.parametrize(
    "code",
    [
        "use crate::scan::Scan;",
        "use crate::{Scan as Query};",
        "use super::scan;",
        "use crate::*; fn f(_: Scan) {}",
        "fn f(_: crate::Scan) {}",
        "macro_rules! m { () => { $crate::scan::Scan }; }",
        "#[cfg(test)] mod tests { fn f() {} } use crate::Scan;",
        'const QUOTE: char = \'"\'; use crate::Scan; const TEXT: &str = "";',
    ],
)
def test_a_circle_is_found_however_the_import_is_spelt(tmp_path, code):
    report = check(tmp_path, {"error.rs": f"pub struct Error; {code}"})
    assert "import circle" in report
    assert "error imports scan" in report


def test_a_circle_inside_a_folder_is_found(tmp_path):
    report = check(tmp_path, {"grid/axis.rs": "use super::tiling::Tiling; pub struct Axis;"})
    assert "grid::axis imports grid::tiling" in report
    assert "grid::tiling imports grid::axis" in report


def test_comments_strings_and_tests_import_nothing(tmp_path):
    code = """/// See [`crate::Scan`].
        pub struct Error; const TEXT: &str = "crate::Scan";
        #[cfg(test)] mod tests { fn f() {} use crate::Scan; }"""
    assert check(tmp_path, {"error.rs": code}) == ""


def test_an_import_that_is_not_allowed_is_found(tmp_path):
    report = check(tmp_path, {"scan/mod.rs": LAYERED["scan/mod.rs"] + "use crate::grid::tiling;"})
    assert "imports grid::tiling, which" in report
    nothing = LAYERED["grid/mod.rs"].replace("`error`", "nothing")
    assert "axis.rs: imports error, which" in check(tmp_path, {"grid/mod.rs": nothing})


def test_a_folder_must_say_what_it_may_import(tmp_path):
    assert "May import" in check(tmp_path, {"grid/mod.rs": "pub mod axis; pub mod tiling;"})


def test_a_folder_has_at_most_14_files(tmp_path):
    files = {f"grid/extra_{at}.rs": "" for at in range(11)}
    assert check(tmp_path, files) == ""
    assert "has 15 source files" in check(tmp_path, files | {"grid/last.rs": ""})
