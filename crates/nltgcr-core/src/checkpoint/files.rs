//! Opens checkpoint files, and replaces them safely.

use std::fs::{File, TryLockError};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::Duration;

use crate::base::checkpoint_error::CheckpointError;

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
    remove_leftovers(path);
    let file = patiently(is_held_open, || File::open(path)).map_err(CheckpointError::from);
    file.and_then(|file| load_from(&mut BufReader::new(file))).map_err(|error| error.in_file(path))
}

/// Writes a file so that its path always holds either the old contents or all of the new.
pub fn write_atomically<E: From<io::Error>>(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    remove_leftovers(path);
    // Created by hand, so that the file gets the usual permissions and not a temporary file's.
    let create = |path: &Path| File::create_new(path);
    let mut file = tempfile::Builder::new().prefix(&prefix(path)).make_in(folder(path), create)?;
    // The lock tells it from a leftover. Some network file systems have none.
    let _ = file.as_file().lock();
    let mut writer = BufWriter::new(file.as_file_mut());
    write(&mut writer)?;
    writer.flush()?;
    drop(writer);
    file.as_file().sync_all()?;
    patiently(is_held_open, || std::fs::rename(file.path(), path))?;
    file.disable_cleanup(true);
    Ok(())
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// How the names of this file's temporary files start. Its own name may be too long to be in them.
fn prefix(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    format!(".nltgcr-{:08x}.tmp", crc32fast::hash(name))
}

/// Removes the temporary files of writers that were killed. They only take room, so a failure is of
/// no interest.
fn remove_leftovers(path: &Path) {
    let prefix = prefix(path);
    for entry in folder(path).read_dir().into_iter().flatten().flatten() {
        let is_in_use = |file: File| matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        if entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes())
            && !File::open(entry.path()).is_ok_and(is_in_use)
        {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

/// On Windows, a virus scanner or an indexer that has a file open makes it so for a moment.
fn is_held_open(error: &io::Error) -> bool {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    cfg!(windows) && matches!(error.raw_os_error(), Some(ACCESS_DENIED | SHARING_VIOLATION))
}

/// Tries again after an error that will pass, for two seconds in all.
fn patiently<T>(
    will_pass: fn(&io::Error) -> bool,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    for doublings in 0..11 {
        match attempt() {
            Err(error) if will_pass(&error) => {
                std::thread::sleep(Duration::from_millis(1 << doublings))
            }
            result => return result,
        }
    }
    attempt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_error_that_will_pass_is_tried_again() {
        for (kind, expected) in [(io::ErrorKind::ResourceBusy, 4), (io::ErrorKind::NotFound, 1)] {
            let mut attempts = 0;
            let result = patiently(
                |error| error.kind() == io::ErrorKind::ResourceBusy,
                || {
                    attempts += 1;
                    if attempts < 4 { Err(kind.into()) } else { Ok(()) }
                },
            );
            assert_eq!((attempts, result.is_ok()), (expected, expected == 4));
        }
    }

    #[test]
    fn what_a_killed_save_has_left_goes_and_a_living_ones_stays() {
        let folder = tempfile::tempdir().unwrap();
        let (path, count) =
            (folder.path().join("run.fit"), || folder.path().read_dir().unwrap().count());
        std::fs::write(folder.path().join(".tmp-of-the-user"), "kept").unwrap();
        let mut leftover = None;
        write_atomically(&path, |_| {
            remove_leftovers(&path);
            let mut paths = folder.path().read_dir()?.map(|entry| entry.unwrap().path());
            leftover = paths.find(|path| !path.ends_with(".tmp-of-the-user"));
            Ok::<_, io::Error>(())
        })
        .unwrap();
        for resumes in [true, false] {
            std::fs::write(leftover.as_ref().unwrap(), "half").unwrap();
            assert_eq!(count(), 3);
            if resumes { load_file(&path, |_| Ok(())) } else { save_file(&path, |_| Ok(())) }
                .unwrap();
            assert_eq!(count(), 2);
        }
    }
}
