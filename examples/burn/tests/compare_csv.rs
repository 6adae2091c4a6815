//! The comparison on a CSV file reads a table as spreadsheets save it, or says why it cannot.

use std::process::Command;

/// y = a + b, with a mean of 20.
fn table() -> String {
    (0..20).fold("a,y,b\n".to_owned(), |text, a| text + &format!("{a}.5,{}.5,10\n", a + 10))
}

/// What it prints, without its times.
fn run(contents: impl AsRef<[u8]>) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("table.csv"), contents).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_compare_csv"));
    command.current_dir(&folder).args("table.csv --target Y --evaluations 8".split(' '));
    let output = command.output().unwrap();
    assert_eq!(output.status.success(), folder.path().join("results/csv/report.html").exists());
    let text = String::from_utf8_lossy(if output.status.success() {
        &output.stdout
    } else {
        &output.stderr
    });
    let has_times = |line: &str| {
        ["|", "Advice", "The machine"].iter().any(|start| line.starts_with(start))
            || line.contains("seconds")
    };
    text.lines().filter(|line| !has_times(line)).collect()
}

#[test]
fn each_spelling_of_a_table_gets_the_same_verdict() {
    let expected = run(table());
    assert!(expected.starts_with("20 rows of 2 inputs. The target \"y\" has a mean of 20.0000."));
    assert!(expected.contains("with a validation loss of"), "{expected}");
    let european = format!("My table;;\r\n\r\n{}", table().replace(',', ";").replace('.', ","));
    let tabbed = format!("\u{feff}{}", table().replace(',', "\t"));
    assert_eq!(run(european), expected);
    assert_eq!(run(tabbed.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), expected);
}

#[test]
fn a_name_in_the_same_case_comes_first() {
    assert!(
        run(table().replace("a,y,b", "y,Y,b")).contains("The target \"Y\" has a mean of 20.0000.")
    );
}

#[test]
fn a_missing_target_or_a_bad_cell_is_refused() {
    assert!(run(table().replace('y', "z")).contains("no column is called \"Y\""));
    assert!(run(table().replace("\n3.5,", "\nNaN,")).contains("line 5: \"NaN\" under \"a\""));
}
