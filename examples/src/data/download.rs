//! Fetches a data set into the cache, once.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use nltgcr_core::checkpoint::write_atomically;
use sha2::{Digest, Sha256};

use super::{DataError, Result, bad_file};

const LARGEST_DOWNLOAD: u64 = 1 << 30;

/// A data set on the web.
pub struct Remote<'a> {
    /// Its folder in the cache.
    pub folder: &'a str,
    /// The address that the file names are appended to.
    pub base: &'a str,
    /// Each file's name and SHA-256.
    pub files: &'a [(&'a str, &'a str)],
}

impl Remote<'_> {
    /// Fetches into `NLTGCR_CACHE` or the user's cache, from `NLTGCR_MIRROR` or the usual place.
    pub(super) fn fetch(&self) -> Result<PathBuf> {
        let cache = std::env::var_os("NLTGCR_CACHE")
            .map(PathBuf::from)
            .or_else(|| Some(dirs::cache_dir()?.join("nltgcr")));
        let cache = cache.ok_or_else(|| {
            bad_file("the cache", "there is no home folder; set NLTGCR_CACHE, or pass --data")
        })?;
        self.fetch_into(
            &cache,
            &std::env::var("NLTGCR_MIRROR").unwrap_or_else(|_| self.base.to_owned()),
        )
    }

    /// Fetches the files that the cache lacks or has damaged, and returns their folder.
    pub fn fetch_into(&self, cache: &Path, base: &str) -> Result<PathBuf> {
        let folder = cache.join(self.folder);
        std::fs::create_dir_all(&folder).map_err(|error| bad_file(&folder, error))?;
        let is_cached = |name: &str, digest: &str| {
            std::fs::File::open(folder.join(name))
                .and_then(|file| copy_checked(file, &mut io::sink(), digest))
                .is_ok()
        };
        let missing: Vec<_> =
            self.files.iter().filter(|(name, digest)| !is_cached(name, digest)).collect();
        for (index, (name, digest)) in missing.iter().enumerate() {
            let url = format!("{}/{name}", base.trim_end_matches('/'));
            download(&url, &folder.join(name), digest).map_err(|cause| DataError::Download {
                url,
                cause: cause.to_string(),
                files: missing[index..]
                    .iter()
                    .map(|(name, _)| *name)
                    .collect::<Vec<_>>()
                    .join(", "),
                folder: folder.display().to_string(),
            })?;
        }
        Ok(folder)
    }
}

fn download(url: &str, path: &Path, digest: &str) -> io::Result<()> {
    let patience = Some(Duration::from_secs(30));
    let config = ureq::Agent::config_builder()
        .timeout_resolve(patience)
        .timeout_connect(patience)
        .timeout_recv_body(Some(Duration::from_secs(3600)));
    let body = config.build().new_agent().get(url).call().map_err(io::Error::other)?.into_body();
    let bar = body.content_length().map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.set_style(
        ProgressStyle::with_template("downloading {wide_bar} {bytes}/{total_bytes}")
            .map_err(io::Error::other)?,
    );
    let result = write_atomically(path, |writer| {
        copy_checked(bar.wrap_read(body.into_reader()), writer, digest)
    });
    bar.finish_and_clear();
    result
}

fn copy_checked(reader: impl Read, writer: &mut dyn Write, digest: &str) -> io::Result<()> {
    let (mut reader, mut hasher, mut buffer) =
        (reader.take(LARGEST_DOWNLOAD), Sha256::new(), vec![0; 1 << 16]);
    while let count @ 1.. = reader.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
        writer.write_all(&buffer[..count])?;
    }
    match format!("{:x}", hasher.finalize()) {
        found if found == digest => Ok(()),
        found => Err(io::Error::other(format!("its checksum is {found}, not {digest}"))),
    }
}
