//! Compiles C to eBPF. That takes seconds, so the last few results are kept until the machine restarts.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use sha2::{Digest, Sha256};

use super::KernelError;
use crate::proto::hexadecimal;

/// The debugging information has the types that the kernel wants for a callback.
const FLAGS: &str =
    "-target bpfel -mcpu=v3 -O2 -g -fno-builtin -fno-strict-aliasing -fbracket-depth=4096 -w -x c -c -";

/// A folder that only root can write, which is emptied when the machine restarts.
pub fn private_folder() -> io::Result<&'static Path> {
    let folder = Path::new("/run/mlsnet");
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let found = fs::symlink_metadata(folder)?;
    if !found.is_dir() || found.uid() != 0 || found.mode() & 0o022 != 0 {
        return Err(io::Error::other("`/run/mlsnet` must be a folder that only root can write"));
    }
    Ok(folder)
}

pub fn find() -> Result<PathBuf, KernelError> {
    which::which("clang").map_err(|_| KernelError::Tool("clang"))
}

pub fn compile(source: &str) -> Result<Vec<u8>, KernelError> {
    let name = hexadecimal(&Sha256::digest([FLAGS, source].concat()));
    let (clang, object) = (find()?, private_folder()?.join(name).with_extension("o"));
    // Switches that are sent the same program at once wait for one run of clang.
    let turn = File::create(object.with_extension("lock"))?;
    turn.lock()?;
    if let Ok(compiled) = fs::read(&object) {
        return Ok(compiled);
    }

    let unfinished = object.with_extension("part");
    let mut clang = Command::new(clang);
    clang.args(FLAGS.split(' ')).arg("-o").arg(&unfinished).stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut clang = clang.spawn()?;
    // If clang ends early, its own words say why.
    let _ = clang.stdin.take().map(|mut input| input.write_all(source.as_bytes()));
    let output = clang.wait_with_output()?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        let first = complaint.lines().find(|line| line.contains("error")).unwrap_or("it gave no reason");
        return Err(KernelError::Clang(first.chars().take(300).collect()));
    }
    let compiled = fs::read(&unfinished)?;
    fs::rename(unfinished, &object)?;
    forget_the_oldest()?;
    Ok(compiled)
}

fn forget_the_oldest() -> io::Result<()> {
    const KEPT: usize = 32;
    let objects =
        fs::read_dir(private_folder()?)?.flatten().filter(|it| it.path().extension() == Some("o".as_ref()));
    let mut objects =
        Vec::from_iter(objects.filter_map(|it| Some((it.metadata().ok()?.modified().ok()?, it.path()))));
    objects.sort();
    for (_, object) in objects.into_iter().rev().skip(KEPT) {
        // Another switch may be doing the same.
        let _ = fs::remove_file(object.with_extension("lock")).and_then(|()| fs::remove_file(object));
    }
    Ok(())
}
