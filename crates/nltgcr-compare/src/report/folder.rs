//! Keeps a report from writing over anything but an earlier report of the same race.
//!
//! A list in the folder has the race, and a hash of each file that its report wrote. Any other file
//! that is in the way, and the whole report of another race, moves to a numbered folder in `earlier`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use nltgcr_core::checkpoint::write_atomically;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::error::FileError;

const LIST: &str = ".nltgcr-report.json";

#[derive(Default, Serialize, Deserialize)]
struct List {
    race: String,
    hashes: BTreeMap<String, String>,
}

/// Writes a file so that it holds either its old contents or all of the new.
pub fn write_file(path: &Path, contents: &[u8]) -> Result<(), FileError> {
    write_atomically(path, |writer| writer.write_all(contents))
        .map_err(FileError::on("write", path))
}

fn hash(contents: &[u8]) -> String {
    format!("{:x}", Sha256::digest(contents))
}

/// Moves these files of a folder to the first `earlier/N` that has none of them, and returns that.
pub fn set_aside(folder: &Path, names: &[PathBuf]) -> Result<Option<PathBuf>, FileError> {
    let mut targets = (1..).map(|number: u32| folder.join("earlier").join(number.to_string()));
    let is_free = |target: &PathBuf| names.iter().all(|name| !target.join(name).exists());
    let Some(target) = targets.find(is_free).filter(|_| !names.is_empty()) else { return Ok(None) };
    for name in names {
        let (from, to) = (folder.join(name), target.join(name));
        let moved = std::fs::create_dir_all(to.parent().unwrap_or(&target))
            .and_then(|()| std::fs::rename(&from, &to));
        moved.map_err(FileError::on("set aside", &from))?;
    }
    Ok(Some(target))
}

/// Leaves none of these names in the folder, and no plot of an earlier report. It returns where it has
/// moved what it could not delete.
pub fn clear(folder: &Path, race: &str, names: &[String]) -> Result<Option<PathBuf>, FileError> {
    let list: Option<List> =
        std::fs::read(folder.join(LIST)).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    let (mut others, mut stale) = (Vec::new(), Vec::new());
    for entry in folder
        .read_dir()
        .map_err(FileError::on("read", folder))?
        .flatten()
        .filter(|entry| entry.path().is_file())
    {
        let (name, contents) = (entry.file_name().to_string_lossy().into_owned(), || {
            std::fs::read(entry.path()).unwrap_or_default()
        });
        let listed =
            list.as_ref().and_then(|list| Some((list.hashes.get(&name)?, list.race == race)));
        // A report without a list is known only by how its plots are drawn.
        let is_old_plot = || {
            list.is_none()
                && name.ends_with(".svg")
                && is_plot(&String::from_utf8_lossy(&contents()))
        };
        match listed {
            Some((known, true)) if *known == hash(&contents()) => {
                stale.extend((!names.contains(&name)).then(|| entry.path()))
            }
            _ if listed.is_some() || names.contains(&name) || is_old_plot() => {
                others.push(PathBuf::from(name))
            }
            _ => {}
        }
    }
    stale
        .iter()
        .try_for_each(|path| std::fs::remove_file(path).map_err(FileError::on("remove", path)))?;
    set_aside(folder, &others)
}

fn is_plot(svg: &str) -> bool {
    svg.contains(r#"font-size="13">"#) && svg.contains(r#"<text x="10" y="22" font-size="16">"#)
}

/// Writes the files, and then their list.
pub fn write(folder: &Path, race: String, files: &[(String, Vec<u8>)]) -> Result<(), FileError> {
    files.iter().try_for_each(|(name, contents)| write_file(&folder.join(name), contents))?;
    let list = List {
        race,
        hashes: files.iter().map(|(name, contents)| (name.clone(), hash(contents))).collect(),
    };
    let path = folder.join(LIST);
    write_file(
        &path,
        &serde_json::to_vec(&list).map_err(|error| FileError::on("write", &path)(error.into()))?,
    )
}
