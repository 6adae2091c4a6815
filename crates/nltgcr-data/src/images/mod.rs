//! CIFAR-10, as the official binary or Python batches, or as class folders of PNG and JPEG files.
//!
//! The folders are `train/CLASS` and `test/CLASS`. There may be 1,000,000 images of 256 classes.

mod batches;
mod checks;
mod folders;
mod sets;

use std::path::Path;

pub use sets::{Images, PLANE, SIDE, Set};

use crate::download::Remote;
use crate::error::{Result, bad_file};
use crate::source;

const ARCHIVE: &str = "cifar-10-binary.tar.gz";

const CIFAR: Remote = Remote {
    folder: "cifar10",
    base: "https://www.cs.toronto.edu/~kriz",
    files: &[(ARCHIVE, "c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd")],
};

/// CIFAR-10 (Krizhevsky 2009). The first call downloads it.
pub fn cifar10() -> Result<Images> {
    load(None)
}

/// Reads the images in a folder or an archive, or downloads CIFAR-10 if there is no `path`. Binary
/// batches are preferred to Python's, and both to class folders.
pub fn load(path: Option<&Path>) -> Result<Images> {
    let path = &path.map_or_else(
        || CIFAR.fetch().map(|folder| folder.join(ARCHIVE)),
        |path| Ok(path.to_owned()),
    )?;
    for layout in [batches::BINARY, batches::PYTHON] {
        if let Some(images) = batches::read(path, &layout)? {
            return Ok(images);
        }
    }
    if let Some(images) = folders::read(path)? {
        return Ok(images);
    }
    let expected = "found no batches (data_batch_1.bin or data_batch_1, and so on) and no train/CLASS and test/CLASS folders";
    source::archives_in(path, "cifar")
        .first()
        .map_or_else(|| Err(bad_file(path, expected)), |archive| load(Some(archive)))
}
