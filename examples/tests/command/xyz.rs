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
