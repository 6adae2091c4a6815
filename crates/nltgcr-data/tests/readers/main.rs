//! The readers and downloads, as a user meets them.

mod corpus;
#[cfg(feature = "download")]
mod downloads;
mod graphs;
mod images;
mod tables;
mod xyz;

use std::path::{Path, PathBuf};

fn real_data(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("NLTGCR_TEST_DATA").expect("NLTGCR_TEST_DATA names the real data"))
        .join(name)
}

/// A text with single spaces and plain line ends, as other programs would have saved it.
fn resaved(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, to_bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(to_bytes).collect();
    let (marked, edits) = (
        format!("\u{feff}{text}"),
        [
            ("\n", "\r\n"),
            ("\n", "\r"),
            ("\n", "\n\n"),
            ("\n", " \n"),
            (" ", "\t"),
            (" ", ","),
            (" ", ", "),
            (" ", ";"),
            (" ", "   "),
        ],
    );
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ];
    let edited = edits.map(|(from, to)| text.replace(from, to)).into_iter().chain([
        marked,
        text.to_uppercase(),
        text.trim_end().to_owned(),
    ]);
    edited.map(String::into_bytes).chain(encoded).collect()
}

/// A .tar.gz with these members, whose names are written unchecked.
fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder =
        tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    for (name, contents) in members {
        let mut header = tar::Header::new_old();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(contents.len() as u64);
        header.set_cksum();
        builder.append(&header, *contents).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap()
}

#[track_caller]
fn assert_names<T: std::fmt::Debug>(result: Result<T, nltgcr_data::DataError>, parts: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}

/// A pickled NumPy scalar, of a type such as `<i8`.
fn numpy_scalar(dtype: &str, bytes: &[u8]) -> Vec<u8> {
    let string = |bytes: &[u8]| [&[b'U', bytes.len() as u8], bytes].concat();
    let (order, code) = dtype.as_bytes().split_at(1);
    let parts: [&[u8]; 7] = [
        b"cnumpy.core.multiarray\nscalar\ncnumpy\ndtype\n",
        &string(code),
        b"\x89\x88\x87R(K\x03",
        &string(order),
        b"tb",
        &string(bytes),
        b"\x86R",
    ];
    parts.concat()
}
