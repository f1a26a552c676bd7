//! Mends a log whose writer was killed.

use std::fs::File;
use std::io;
use std::path::Path;

/// A coordinator that was killed may have left half a line. Returns the end of what is left.
pub(crate) fn drop_torn_line(path: &Path) -> io::Result<Vec<u8>> {
    use std::os::unix::fs::FileExt;
    let file = File::options().read(true).write(true).open(path)?;
    let length = file.metadata()?.len();
    let start = length.saturating_sub(1 << 16);
    let mut tail = vec![0; (length - start) as usize];
    file.read_exact_at(&mut tail, start)?;
    tail.truncate(tail.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1));
    file.set_len(start + tail.len() as u64)?;
    Ok(tail)
}
