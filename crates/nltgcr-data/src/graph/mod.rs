//! A citation graph, from Planetoid's files or those of LINQS.
//!
//! The text of graphs and clusters may be UTF-8 or UTF-16, with any line ends, blank lines, `#` comments, a header, and fields parted by
//! tabs, spaces, commas, semicolons or bars. Letter case in names is ignored.
//!
//! | A file with | Gives |
//! |---|---|
//! | A decimal comma or a thousands separator, in quotes or not | An error |
//! | An empty cell, or a spreadsheet's `#N/A`, in a column that is read | An error |
//! | Several tabs in a row | One gap; or an empty cell, if a neighbouring line has as many tabs and no such run |
//! | A link to an unknown paper | An error; or a note, with `skip_unknown_links` or the command's `--skip-unknown-links` |
//! | Classes that differ only in punctuation, or that are all numbers | A note |
//!
//!
//! There may be 5,000,000 nodes or features, and 10,000 classes. In a pickle, labels, names and links may be Python's values or NumPy's.

mod citations;
mod files;
mod linqs;
mod planetoid;

use std::collections::BTreeMap;
use std::path::Path;

pub use citations::Graph;
use files::Files;

use crate::error::{Result, bad_file};
use crate::source::{self, lowercase_name};
pub use crate::sparse::Sparse;

/// All the graph files under a path are held in memory together.
const MOST_BYTES: usize = 2 << 30;

/// Whether a file is Planetoid's, its graph's name, and which part it is.
fn recognize(file_name: &str) -> Option<(bool, String, &'static str)> {
    let planetoid = file_name
        .strip_prefix(planetoid::PREFIX)
        .map(|rest| (true, rest, planetoid::PARTS.as_slice()));
    let (is_planetoid, rest, parts) = planetoid.unwrap_or((false, file_name, &linqs::PARTS));
    parts.iter().find_map(|&part| {
        Some((is_planetoid, rest.strip_suffix(part)?.strip_suffix('.')?.to_owned(), part))
    })
}

/// Cora (McCallum et al. 2000), with its public split. The first call downloads it.
pub fn cora() -> Result<Graph> {
    load(None, false)
}

/// Reads the graph in a folder or an archive, or downloads Cora if there is no `path`. Among
/// several graphs it prefers the one whose file was named, then Cora, then Planetoid's format.
///
/// A link to a paper that the LINQS files do not have is an error. With `skip_unknown_links` it is
/// left out, and listed in [`Graph::notes`].
pub fn load(path: Option<&Path>, skip_unknown_links: bool) -> Result<Graph> {
    let path = &path.map_or_else(|| planetoid::CORA.fetch(), |path| Ok(path.to_owned()))?;
    let named = recognize(&lowercase_name(path))
        .filter(|_| path.is_file())
        .map(|(is_planetoid, name, _)| (is_planetoid, name));
    let (mut found, mut bytes) = (BTreeMap::new(), 0);
    source::walk(path, &mut |entry| {
        let Some((is_planetoid, name, part)) = recognize(&entry.name()) else { return Ok(()) };
        if named.as_ref().is_some_and(|named| *named != (is_planetoid, name.clone())) {
            return Ok(());
        }
        let (folder, file) = (entry.path.parent().unwrap_or(path).to_owned(), entry.load()?);
        bytes += file.bytes.len();
        if bytes > MOST_BYTES {
            return Err(bad_file(
                path,
                format!("its graph files exceed {MOST_BYTES} bytes; name one graph's folder"),
            ));
        }
        let rank = (name != "cora", !is_planetoid, folder.components().count());
        let files = found.entry((rank, folder.clone(), name.clone())).or_insert(Files {
            name,
            folder,
            prefix: if is_planetoid { planetoid::PREFIX } else { "" },
            parts: BTreeMap::new(),
        });
        files.parts.insert(part, file);
        Ok(())
    })?;

    let mut found = found.into_iter().map(|((rank, ..), files)| (rank, files));
    match (found.next(), found.next()) {
        (Some((rank, first)), Some((other_rank, second))) if rank == other_rank => {
            let [first, second] =
                [first, second].map(|files| files.folder.join(files.name).display().to_string());
            Err(bad_file(
                path,
                format!("it holds both {first} and {second}; name a file of the one that you want"),
            ))
        }
        (Some(((_, false, _), files)), _) => planetoid::read(&files),
        (Some((_, files)), _) => linqs::read(&files, skip_unknown_links),
        (None, _) => match source::archives_in(path, "cora").first() {
            Some(archive) => load(Some(archive), skip_unknown_links),
            None => Err(bad_file(
                path,
                "found no Planetoid files (ind.NAME.x and so on) and no LINQS files (NAME.content and NAME.cites)",
            )),
        },
    }
}
