//! A CSV file is read as spreadsheets save it, or refused with its line.

use nltgcr_data::table::Table;

fn read(contents: impl AsRef<[u8]>, left_out: &[&str]) -> Result<Table, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("table.csv"), contents).unwrap();
    Table::read(folder.path().join("table.csv"), left_out).map_err(|error| error.to_string())
}

#[test]
fn each_spelling_of_a_table_has_the_same_numbers() {
    let plain = "size,price\n1.5,900\n-2,1000\n3e2,12345.25\n";
    let spellings = [
        plain.to_owned(),
        plain.replace('\n', ",\r\n"),
        format!("# by hand\nsep=;\n{}", plain.replace(',', ";").replace('\n', "\r")),
        "Sales to 31.12.2024;;\n\nPM2.5;price\n1,5;900\n-2;1.000\n3E2;12.345,25\n".to_owned(),
        "size\trooms (floors 1,2)\n1.5\t900\n\u{2212}2\t1,000\n300\t12,345.25\n".to_owned(),
        "\"size\",\"price\"\n\"1,5\",900\n-2,1000\n300,\"12345,25\"".to_owned(),
    ];
    let expected = [[1.5, 900.0], [-2.0, 1000.0], [300.0, 12345.25]];
    for text in spellings {
        let wide: Vec<u8> =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read(&text, &[]).unwrap().rows, expected, "{text}");
        assert_eq!(read(wide, &[]).unwrap().rows, expected, "{text}");
    }
}

#[test]
fn a_mark_that_could_be_either_is_never_guessed_silently() {
    for text in [
        "rooms;price\n2;900\n3;1.000\n",
        "rooms (floors 1,2)\tprice\n2\t900\n3\t1,000\n",
        "a\tb\n2\t900\n3\t1.000\n",
    ] {
        let refusal = read(text, &[]).unwrap_err();
        assert!(
            refusal.contains("line 3") && refusal.contains("decimals or thousands"),
            "{refusal}"
        );
    }
    let fixed = read("a\tb\n1.250\t2.000\n3.125\t4.000\n", &[]).unwrap();
    assert!(fixed.rows[0] == [1.25, 2.0] && fixed.notes[0].contains("decimal points"));
    // A column that is left out has no say.
    assert!(read("version;price\n2.5;900\n2.5;1.000\n", &["version"]).is_err());
}

#[test]
fn categories_are_encoded_and_an_id_is_named() {
    let text = "id,Colour,note,y\n7,red,a,0.5\n9,blue,,1\n4,Red ,b,2\n8,blue,c,3\n";
    let table = read(text, &["NOTE"]).unwrap();
    assert_eq!(table.names, ["id", "Colour=blue", "Colour=red", "y"]);
    assert_eq!(
        (&table.rows[2][..], table.columns_of("colour")),
        (&[4.0, 0.0, 1.0, 2.0][..], Some(1..3))
    );
    assert!(
        table.notes[0].contains("\"id\" looks like an id")
            && table.notes[1].contains("2 categories")
    );
    assert_eq!(read(text, &["id", "note"]).unwrap().file_names(), ["Colour", "y"]);
}

#[test]
fn what_is_no_table_is_refused_with_its_cause() {
    let refusals = [
        ("a,b\n1,2\n\nNaN,3\n", "line 4: \"NaN\" under \"a\" is not a plain number"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: \"\" under \"b\" is empty"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: it has 3 cells, under 2 names"),
        ("red,1,2\nblue,3,4\n", "line 1: it has numbers, but must name"),
        ("a;b\n1.5;2\n3;4,5\n", "line 3: \"4,5\" under \"b\" has a decimal comma, and line 2"),
        ("a,b\n1,5%\n2,5%\n", "remove its unit"),
        ("a,name\n1,x\n2,y\n3,z\n", "too many different words"),
        ("a,a\n1,2\n", "two columns are called"),
        ("a,b\n", "no rows follow"),
        ("", "no rows of two or more cells"),
    ];
    for (text, cause) in refusals {
        let refusal = read(text, &[]).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert!(read("a,b\n1,2\n", &["c"]).unwrap_err().contains("no column is called \"c\""));
}
