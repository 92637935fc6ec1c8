//! An output that gets its name only once it is whole.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

pub enum Output {
    /// Standard output, a pipe or a device.
    Stream(Box<dyn Write + Send>),
    /// It is removed if it is dropped.
    File {
        partial: NamedTempFile,
        path: PathBuf,
        replaces: bool,
    },
}

impl Output {
    /// With no path, standard output. A file gets `permissions`, or is for its owner alone.
    pub fn create(
        path: Option<&Path>,
        permissions: Option<Permissions>,
        replaces: bool,
    ) -> io::Result<Self> {
        let Some(path) = path else {
            return Ok(Self::Stream(Box::new(io::stdout())));
        };
        match fs::metadata(path) {
            Ok(existing) if !existing.is_file() => {
                return Ok(Self::Stream(Box::new(
                    File::options().write(true).open(path)?,
                )));
            }
            Ok(_) if !replaces => {
                let advice = "it exists already; --force replaces it";
                return Err(io::Error::new(ErrorKind::AlreadyExists, advice));
            }
            _ => {}
        }
        // A link is written through, and not replaced.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let folder = path.parent().unwrap_or(Path::new(""));
        let partial = tempfile::Builder::new()
            .suffix(".partial")
            .tempfile_in(folder)?;
        if let Some(permissions) = permissions {
            partial.as_file().set_permissions(permissions)?;
        }
        Ok(Self::File {
            partial,
            path,
            replaces,
        })
    }

    pub fn writer(&mut self) -> &mut (dyn Write + Send) {
        match self {
            Self::Stream(stream) => stream,
            Self::File { partial, .. } => partial.as_file_mut(),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        let Self::File {
            partial,
            path,
            replaces,
        } = self
        else {
            return Ok(());
        };
        // Some file systems report a full disk only now.
        partial.as_file().sync_all()?;
        match replaces {
            true => partial.persist(path)?,
            false => partial.persist_noclobber(path)?,
        };
        Ok(())
    }
}
