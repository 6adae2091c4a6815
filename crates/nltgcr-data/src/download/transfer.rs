//! Brings one file from its server into the cache.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use super::checksum::{is_cached, verify};
use super::partial::Partial;

/// The cache's folder for unfinished downloads, each under its checksum.
const UNFINISHED: &str = "unfinished";

/// The file appears at `path` only once it is whole and sound.
pub fn download(
    url: &str,
    digest: &str,
    cache: &Path,
    path: &Path,
    patience: Duration,
) -> io::Result<()> {
    let mut partial = Partial::open(&cache.join(UNFINISHED), digest)?;
    // Another process may have fetched it while this one waited.
    while !is_cached(path, digest) {
        let is_resumed = partial.length()? > 0;
        partial.complete(url, patience)?;
        let installed = install(partial.contents()?, digest, path);
        match installed {
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                partial.clear()?;
                // If an earlier run left bytes, those may be the bad ones.
                if !is_resumed {
                    partial.remove();
                    return Err(error);
                }
            }
            Err(error) => return Err(error),
            Ok(()) => break,
        }
    }
    partial.remove();
    Ok(())
}

/// It is the copy that is verified, since on a file system without locks another process may be
/// writing to the original.
fn install(mut contents: impl Read, digest: &str, path: &Path) -> io::Result<()> {
    // Created by hand, so that the file gets the usual permissions and not a temporary file's.
    let create = |path: &Path| File::create_new(path);
    let mut copy = tempfile::Builder::new().make_in(path.parent().unwrap_or(path), create)?;
    io::copy(&mut contents, copy.as_file_mut())?;
    copy.as_file().sync_all()?;
    verify(File::open(copy.path())?, digest)?;
    // On Windows, a virus scanner that has either file open makes the rename fail for a moment.
    for doublings in (0..11).filter(|_| cfg!(windows)) {
        let Err(failure) = copy.persist(path) else { return Ok(()) };
        copy = failure.file;
        std::thread::sleep(Duration::from_millis(1 << doublings));
    }
    copy.persist(path)?;
    Ok(())
}
