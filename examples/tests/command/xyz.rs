//! The XYZ reader.

use nltgcr::data::DataError;
use nltgcr::data::xyz::Cluster;

use crate::{assert_names, command, finish, resaved};

const ATOMS: &str = "Ar 0 0 0\nAr 1.25 0 -0.5\nNe 0 1e0 0.25\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Cluster, DataError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("atoms.xyz"), bytes).unwrap();
    Cluster::read(&folder.path().join("atoms.xyz"))
}

#[test]
fn every_way_of_saving_gives_the_same_cluster() {
    let expected = Cluster {
        symbols: ["Ar", "Ar", "Ne"].map(String::from).into(),
        positions: vec![0.0, 0.0, 0.0, 1.25, 0.0, -0.5, 0.0, 1.0, 0.25],
    };
    for comment in ["a cluster", "", "box 9 9 9", "# made by hand", "a cluster\nelement x y z"] {
        for bytes in resaved(&format!("3\n{comment}\n{ATOMS}")) {
            assert_eq!(read(&bytes).unwrap(), expected, "{:?}", String::from_utf8_lossy(&bytes));
        }
    }
    assert_eq!(read([b"3\n\xc5ngstr\xf6m\n", ATOMS.as_bytes()].concat()).unwrap(), expected);
    assert_eq!(read(expected.to_xyz("again")).unwrap(), expected);
}

#[test]
fn a_fault_is_named_with_its_line() {
    assert_names(read(format!("4\nc\n{ATOMS}")), &["atoms.xyz, line 1", "3 atoms follow"]);
    assert_names(read(format!("2\nc\n{ATOMS}")), &["line 5", "after its 2 atoms"]);
    assert_names(
        read(format!("3\nc\n{}", ATOMS.replace("1.25", "1,25"))),
        &["line 4", "decimal point"],
    );
    assert_names(
        read(format!("3\nc\n{}", ATOMS.replace("1.25", "nan"))),
        &["line 4", "not a finite number"],
    );
    assert_names(
        read(format!("3\nc\n{}", ATOMS.replace("1.25 0 -0.5", "0 -0 0"))),
        &["line 4", "line 3"],
    );
    assert_names(read("99999999999\nc\n"), &["line 1", "100000"]);
    assert_names(read(ATOMS), &["line 1", "count of atoms"]);
    assert_names(read(""), &["atoms.xyz", "no count"]);
}

#[test]
fn three_atoms_relax_to_a_triangle_that_is_written_back() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in.xyz"), format!("3\n\n{ATOMS}")).unwrap();
    finish(
        command("lennard-jones --optimizer nltgcr-full", folder.path())
            .arg("--data")
            .arg(folder.path().join("in.xyz")),
        folder.path(),
    );
    let relaxed = Cluster::read(&folder.path().join("relaxed.xyz")).unwrap();
    assert!(
        (nltgcr::problems::lennard_jones::energy(&relaxed.positions, &mut [0.0; 9]) + 3.0).abs()
            < 1e-10
    );
    assert_eq!(relaxed.symbols, ["Ar", "Ar", "Ne"]);
}

const EXTENDED: &str = "3
Lattice=\"9 0 0 0 9 0 0 0 9\" Properties=species:S:1:mass:R:1:pos:R:3:fixed:L:1 energy=-1.5 pbc=\"F F F\"
Ar 39.9 0 0 0 T
Ar 39.9 1.25 0 -0.5 F
Ne 20.2 0 1e0 0.25 F
";

#[test]
fn extended_xyz_is_read_by_its_properties() {
    let expected = read(format!("3\n\n{ATOMS}")).unwrap();
    for bytes in resaved(EXTENDED) {
        assert_eq!(read(&bytes).unwrap(), expected, "{:?}", String::from_utf8_lossy(&bytes));
    }
    let reordered =
        "3\nProperties = \"pos:R:3:species:S:1\"\n0 0 0 Ar\n1.25 0 -0.5 Ar\n0 1 0.25 Ne\n";
    assert_eq!(read(reordered).unwrap(), expected);

    for (from, to, cause) in [
        ("pos:R:3", "velo:R:3", "lacks pos:R:3"),
        ("species:S:1", "name:S:1", "lacks species:S:1"),
        ("mass:R:1", "mass:R", "NAME:TYPE:COUNT"),
        ("Ne 20.2", "Ne", "line 5: Properties lists 6 columns, but this row has 5"),
    ] {
        assert_names(read(EXTENDED.replace(from, to)), &[cause]);
    }
}

#[test]
fn a_comment_never_stands_in_for_a_missing_atom() {
    for comment in ["Lattice=\"9 0 0 0 9 0 0 0 9\"", "a= 1 2 3", "box 9 9 9", "9 9 9 90 90 90"] {
        assert_names(
            read(format!("4\n{comment}\n{ATOMS}")),
            &["the count is 4, but 3 atoms follow"],
        );
    }
}

#[test]
fn a_periodic_cell_and_a_missing_comment_are_noted() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("in.xyz");
    let notes = |comment: &str| {
        std::fs::write(&file, format!("3\n{comment}{ATOMS}")).unwrap();
        Cluster::read_with_notes(&file).unwrap().1.concat()
    };
    assert!(notes("").contains("line 2: read as an atom"));
    for comment in ["\n", "energy=1\n", "Lattice=\"9 0 0 0 9 0 0 0 9\" pbc=\"F F F\" relaxed=T\n"] {
        assert_eq!(notes(comment), "");
    }
    for comment in ["Lattice=\"9 0 0 0 9 0 0 0 9\"\n", "pbc=[F, F, True]\n", "pbc=\"T T T\"\n"] {
        assert!(notes(comment).contains("periodic cell, which is ignored"));
    }
    let mut relax = command("lennard-jones --optimizer lbfgs", folder.path());
    let printed = relax.arg("--data").arg(&file).output().unwrap().stdout;
    assert!(String::from_utf8_lossy(&printed).contains("periodic cell"));
}
