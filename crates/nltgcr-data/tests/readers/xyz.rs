//! The XYZ reader.

use nltgcr_data::DataError;
use nltgcr_data::xyz::Cluster;

use crate::{assert_names, resaved};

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
}

#[test]
fn a_comma_in_a_number_never_parts_it() {
    let with = |row: &str| read(format!("2\nc\nAr,0,0,0\n{row}\n"));
    for row in ["Ar,\"1,125\",0,\"-0,5\"", "\"Ar\",\"1,125\",\"0\",\"1\"", "Ar;1,125;0;-0,5"] {
        assert_names(with(row), &["line 4", "\"1,125\"", "decimal point"]);
    }
    for row in ["Ar,1,125,0,-0,5", "Ar;1 125;0;1"] {
        assert_names(with(row), &["line 4", "more numbers than a position needs"]);
    }
    for row in ["\"Ar\",\"1.125\",\"0\",\"-0.5\"", "\"Ar,1.125,0,-0.5\"", ",Ar,1.125,0,-0.5,,"] {
        assert_eq!(with(row).unwrap().positions[3..], [1.125, 0.0, -0.5]);
    }
}

#[test]
fn an_empty_cell_never_shifts_the_coordinates() {
    for separator in [",", ", ", ";", "|", "\t"] {
        let with = |text: &str| read(text.replace(',', separator));
        assert_names(
            with("2\nc\nAr,0,0,0,\nAr,1.125,,-0.5,0.1\n"),
            &["line 4", "field 3 is empty"],
        );
        assert_names(with("2\nc\nAr,\"\",0,0,1\nAr,1,0,0,\n"), &["line 3", "field 2 is empty"]);
        assert_names(with("2\nc\nAr,0,0,0,\n,1.5,0,0,1\n"), &["line 4", "expected a symbol"]);
        let unused = with("2\nelement,mass,x,y,z\nAr,,0,0,0\nAr,39.9,1,2,3\n").unwrap();
        assert_eq!(unused.positions, [0.0, 0.0, 0.0, 1.0, 2.0, 3.0]);
    }
    let lined_up = read("2\nc\nAr\t0\t\t0\t0\nAr\t1.1250000\t2\t3\n").unwrap();
    assert_eq!(lined_up.positions[3..], [1.125, 2.0, 3.0]);
}

#[test]
fn a_header_picks_the_columns() {
    let expected = read("2\n\nAr 0 0 0\nNe 1 2 3\n").unwrap();
    for table in [
        "element mass x y z\nAr 39.9 0 0 0\nNe 20.2 1 2 3\n",
        "id type element x(A) y(A) z(A) fx\n1 1 Ar 0 0 0 7\n2 2 Ne 1 2 3 7\n",
        "z [A] y [A] x [A] symbol\n0 0 0 Ar\n3 2 1 Ne\n",
        "atom pos_x pos_y pos_z charge\nAr 0 0 0 0.5\nNe 1 2 3 -0.5\n",
    ] {
        for comment in ["", "\n", "two atoms\n"] {
            for bytes in resaved(&format!("2\n{comment}{table}")) {
                assert_eq!(
                    read(&bytes).unwrap(),
                    expected,
                    "{:?}",
                    String::from_utf8_lossy(&bytes)
                );
            }
        }
    }
    assert_names(
        read("2\nelement mass x y z\nAr 39.9 0 0 0\nNe 1 2 3\n"),
        &["line 4: the header lists 5 columns, but this row has 4"],
    );
    assert_names(read("2\nelement mass x y z\nAr 40 0 0\nNe 20 1 2\n"), &["line 3: the header"]);
    for comment in ["relaxed in x y z", "atom positions x y z", "element x y z in angstrom"] {
        assert_eq!(read(format!("2\n{comment}\nAr 0 0 0\nNe 1 2 3 # 2 of 2\n")).unwrap(), expected);
    }
}

#[test]
fn numbers_that_nothing_names_are_refused() {
    for comment in ["", "relaxed in x y z", "element mass a b c", "element x y z"] {
        assert_names(
            read(format!("2\n{comment}\nAr 39.9 0 0 0\nNe 20.2 1 2 3\n")),
            &["line 3", "more numbers than a position needs", "element x y z charge"],
        );
    }
}

#[test]
fn a_note_says_that_no_atom_is_held_fixed() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("in.xyz");
    for (comment, unread) in [
        ("Properties=species:S:1:pos:R:3:move_mask:L:1", "\"move_mask\""),
        ("element x y z frozen", "\"frozen\""),
        ("", "the words after them"),
    ] {
        std::fs::write(&file, format!("3\n{comment}\n{}", ATOMS.replace('\n', " F\n"))).unwrap();
        let notes = Cluster::read_with_notes(&file).unwrap().1.concat();
        assert!(notes.contains(&format!("but not {unread}. No atom is held fixed")), "{notes}");
    }
}

#[test]
fn a_charge_after_the_position_is_left_out_as_in_qm9() {
    let atoms = "C\t-0.0127\t1.0858\t8.*^-3\t-0.5357\nH\t0.0022\t-0.0060\t0.0020\t0.1339\n";
    let whole = format!(
        "2\ngdb 1\t157.7\t157.7\t157.7\t0.\t13.21\n{atoms}1341.3\t1341.3\t1562.6\nC\tC\nInChI=1S/CH4/h1H4\n"
    );
    for text in [format!("2\n\n{atoms}"), whole] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.xyz"), text).unwrap();
        let (cluster, notes) = Cluster::read_with_notes(&folder.path().join("a.xyz")).unwrap();
        assert_eq!(cluster.positions, [-0.0127, 1.0858, 0.008, 0.0022, -0.006, 0.002]);
        assert!(notes[0].contains("the numbers after the first three"), "{notes:?}");
    }
}
