//! Opens checkpoint files, and replaces them safely.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use super::error::CheckpointError;

/// Writes a checkpoint with [`write_atomically`]. A file error names the path.
pub fn save_file(
    path: &Path,
    save_to: impl FnOnce(&mut dyn Write) -> Result<(), CheckpointError>,
) -> Result<(), CheckpointError> {
    write_atomically(path, save_to).map_err(|error| error.in_file(path))
}

/// Opens a checkpoint for `load_from`. A file error names the path.
pub fn load_file<T>(
    path: &Path,
    load_from: impl FnOnce(&mut dyn Read) -> Result<T, CheckpointError>,
) -> Result<T, CheckpointError> {
    let file = File::open(path).map_err(CheckpointError::from);
    file.and_then(|file| load_from(&mut BufReader::new(file))).map_err(|error| error.in_file(path))
}

/// Writes a file so that its path always holds either the old contents or all of the new.
pub fn write_atomically<E: From<std::io::Error>>(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Created by hand, so that the file gets the usual permissions and not a temporary file's.
    let create = |path: &Path| File::create_new(path);
    let mut file = tempfile::Builder::new().make_in(folder, create)?;
    let mut writer = BufWriter::new(file.as_file_mut());
    write(&mut writer)?;
    writer.flush()?;
    drop(writer);
    file.as_file().sync_all()?;
    file.persist(path).map_err(|failure| failure.error)?;
    Ok(())
}
