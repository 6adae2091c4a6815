//! Fetches files into a cache, once, and verifies their checksums.
//!
//! The cache is `NLTGCR_CACHE`, or else `nltgcr` in the user's cache folder. Without the `download`
//! feature, only the files that are already there are found. `NLTGCR_MIRROR` names another address for
//! Cora, CIFAR-10 and the text.
//!
//! - A download may take any time. After a break, or 30 seconds of silence, it goes on where it stopped,
//!   in this run if the last try made progress and otherwise in the next. Redirects are followed.
//! - The proxy is the one in `https_proxy` or `http_proxy`, or else in `all_proxy`, in either case of
//!   letters. It may be HTTP or SOCKS, and `no_proxy` is honoured.
//! - The system's certificates are trusted, and so are Mozilla's. On Linux, `SSL_CERT_FILE` names others.

mod checksum;
#[cfg(feature = "download")]
mod http;
#[cfg(feature = "download")]
mod partial;
#[cfg(feature = "download")]
mod transfer;

use std::path::{Path, PathBuf};
use std::time::Duration;

use checksum::is_cached;
#[cfg(feature = "download")]
use transfer::download;

use crate::error::{DataError, Result, bad_file, quoted};

/// How long a server may be silent.
const PATIENCE: Duration = Duration::from_secs(30);

/// The path of the file at `url` in the cache. The first call downloads it, and follows redirects.
/// `sha256` is its checksum, as `sha256sum` prints it.
///
/// ```no_run
/// let checksum = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
/// let path = nltgcr_data::download::fetch("https://example.org/model.safetensors", checksum)?;
/// # Ok::<(), nltgcr_data::DataError>(())
/// ```
pub fn fetch(url: &str, sha256: &str) -> Result<PathBuf> {
    fetch_into(&cache()?, url, sha256)
}

/// [`fetch`], into a cache of your choice.
pub fn fetch_into(cache: &Path, url: &str, sha256: &str) -> Result<PathBuf> {
    let digest = checked_digest(url, sha256)?;
    let (folder, name) = (cache.join("files").join(&digest), file_name(url));
    fetch_missing(cache, &folder, vec![Wanted { url: url.to_owned(), name, digest }], PATIENCE)?;
    Ok(folder.join(name))
}

/// A data set of several files on the web.
#[derive(Clone, Copy, Debug)]
pub struct Remote<'a> {
    /// Its folder in the cache.
    pub folder: &'a str,
    /// The address that the file names are appended to.
    pub base: &'a str,
    /// Each file's name and SHA-256.
    pub files: &'a [(&'a str, &'a str)],
}

impl Remote<'_> {
    /// Fetches into the usual cache, from `NLTGCR_MIRROR` or else from `base`.
    pub(crate) fn fetch(&self) -> Result<PathBuf> {
        let mirror = std::env::var("NLTGCR_MIRROR").ok().filter(|mirror| !mirror.is_empty());
        self.fetch_into(&cache()?, mirror.as_deref().unwrap_or(self.base))
    }

    /// Fetches the files that the cache lacks or has damaged, and returns their folder.
    pub fn fetch_into(&self, cache: &Path, base: &str) -> Result<PathBuf> {
        self.fetch_with_patience(cache, base, PATIENCE)
    }

    /// [`fetch_into`](Self::fetch_into), which drops a connection that is silent for `patience`.
    pub fn fetch_with_patience(
        &self,
        cache: &Path,
        base: &str,
        patience: Duration,
    ) -> Result<PathBuf> {
        let folder = cache.join(self.folder);
        let files = self.files.iter().map(|&(name, sha256)| {
            let url = format!("{}/{name}", base.trim_end_matches('/'));
            Ok(Wanted { digest: checked_digest(&url, sha256)?, url, name })
        });
        fetch_missing(cache, &folder, files.collect::<Result<_>>()?, patience)?;
        Ok(folder)
    }
}

struct Wanted<'a> {
    url: String,
    name: &'a str,
    digest: String,
}

fn cache() -> Result<PathBuf> {
    let named = std::env::var_os("NLTGCR_CACHE").filter(|path| !path.is_empty());
    named.map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("nltgcr"))).ok_or_else(|| {
        bad_file("the cache", "there is no home folder; set NLTGCR_CACHE, or give the data's path")
    })
}

/// A checksum also names files in the cache, so it must be nothing else.
fn checked_digest(url: &str, sha256: &str) -> Result<String> {
    if sha256.len() != 64 || !sha256.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        let cause = format!("{} is not a SHA-256 of 64 hexadecimal digits", quoted(sha256));
        return Err(bad_file(url, cause));
    }
    Ok(sha256.to_lowercase())
}

/// The end of the address, if every system takes it for a name. Some readers go by its extension.
fn file_name(url: &str) -> &str {
    let path = url.split(['?', '#']).next().unwrap_or(url);
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
    let name = path.rsplit(|letter| !is_plain(letter)).next().unwrap_or_default();
    if name.is_empty() || name.ends_with('.') { "file" } else { name }
}

fn fetch_missing(
    cache: &Path,
    folder: &Path,
    mut files: Vec<Wanted>,
    patience: Duration,
) -> Result<()> {
    std::fs::create_dir_all(folder).map_err(|error| bad_file(folder, error))?;
    files.retain(|file| !is_cached(&folder.join(file.name), &file.digest));
    for (index, Wanted { url, name, digest }) in files.iter().enumerate() {
        download(url, digest, cache, &folder.join(name), patience).map_err(|cause| {
            let missing: Vec<_> = files[index..].iter().map(|file| file.name).collect();
            DataError::Download {
                url: url.clone(),
                cause: cause.to_string(),
                files: missing.join(", "),
                folder: folder.display().to_string(),
            }
        })?;
    }
    Ok(())
}

#[cfg(not(feature = "download"))]
fn download(_: &str, _: &str, _: &Path, _: &Path, _: Duration) -> std::io::Result<()> {
    Err(std::io::Error::other("nltgcr-data was built without its `download` feature"))
}
