//! Opens the socket's file to the configured groups.
//!
//! An access control list does that, because a file's owner may name any group in one. `chown` would take
//! membership, and could serve only one group.

use std::ffi::CStr;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use nix::errno::Errno;
use nix::{NixPath, libc};
use tracing::warn;

use crate::config::Access;

// From linux/posix_acl.h and linux/posix_acl_xattr.h.
const ATTRIBUTE: &CStr = c"system.posix_acl_access";
const VERSION: u32 = 2;
const USER_OBJ: u16 = 0x01;
const GROUP_OBJ: u16 = 0x04;
const GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHER: u16 = 0x20;
const NO_ID: u32 = u32::MAX;
const READ_WRITE: u16 = 6;

/// It takes effect in one step, or not at all.
pub(super) fn grant(socket: &Path, access: Access) -> io::Result<()> {
    let named = |groups: &[Option<u32>]| groups.iter().flatten().copied().collect::<Vec<u32>>();
    let groups = named(&[access.group, access.read_only_group]);
    let try_with = |groups: Vec<u32>| set_list(socket, &list(access.group.is_none(), groups));
    match try_with(groups.clone()) {
        Err(Errno::EOPNOTSUPP) if groups.is_empty() => {
            fs::set_permissions(socket, Permissions::from_mode(0o660))?
        }
        Err(Errno::EOPNOTSUPP) => {
            fs::set_permissions(socket, Permissions::from_mode(0o666))?;
            warn!(
                "the file system of the control socket has no access control lists, so its mode is 0666, and \
                 strangers are turned away by their credentials alone"
            );
        }
        // In a container. That is no reason to stay off the air.
        Err(Errno::EINVAL) => {
            let mut fewer = [&[access.group][..], &[access.read_only_group], &[]].map(named).into_iter();
            let kept = fewer.find(|groups| try_with(groups.clone()).is_ok()).ok_or(Errno::EINVAL)?;
            for gid in groups.iter().filter(|gid| !kept.contains(gid)) {
                warn!(
                    "the Unix group {gid} cannot use the control socket: this user namespace does not map it"
                );
            }
        }
        outcome => outcome?,
    }
    groups.into_iter().for_each(|gid| warn_if_out_of_reach(socket, gid));
    Ok(())
}

/// The kernel wants the entries in this order. With no named group, the list is just a mode.
fn list(admits_own_group: bool, mut groups: Vec<u32>) -> Vec<u8> {
    groups.sort_unstable();
    let own = if admits_own_group { READ_WRITE } else { 0 };
    let mut entries = vec![(USER_OBJ, READ_WRITE, NO_ID), (GROUP_OBJ, own, NO_ID)];
    entries.extend(groups.iter().map(|&gid| (GROUP, READ_WRITE, gid)));
    entries.extend((!groups.is_empty()).then_some((MASK, READ_WRITE, NO_ID)));
    entries.push((OTHER, 0, NO_ID));
    let mut list = VERSION.to_le_bytes().to_vec();
    for (tag, rights, id) in entries {
        list.extend([&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat());
    }
    list
}

/// Whether it is open to more than its owner and its own group, as [`grant`] may have left it.
#[allow(unsafe_code)]
pub(super) fn is_widened(socket: &Path) -> bool {
    // SAFETY: both strings end in a zero, and with a size of 0 the kernel writes nothing.
    let size = socket.with_nix_path(|path| unsafe {
        libc::lgetxattr(path.as_ptr(), ATTRIBUTE.as_ptr(), std::ptr::null_mut(), 0)
    });
    size.is_ok_and(|size| size > 0) || socket.metadata().is_ok_and(|found| found.mode() & 0o002 != 0)
}

#[allow(unsafe_code)]
fn set_list(path: &Path, list: &[u8]) -> nix::Result<()> {
    // SAFETY: both strings end in a zero, and the kernel reads no more of `list` than its length.
    let result = path.with_nix_path(|path| unsafe {
        libc::lsetxattr(path.as_ptr(), ATTRIBUTE.as_ptr(), list.as_ptr().cast(), list.len(), 0)
    })?;
    Errno::result(result).map(drop)
}

fn warn_if_out_of_reach(socket: &Path, gid: u32) {
    let Ok(socket) = socket.canonicalize() else { return };
    let is_closed = |directory: &&Path| {
        directory
            .metadata()
            .is_ok_and(|found| found.mode() & if found.gid() == gid { 0o010 } else { 0o001 } == 0)
    };
    if let Some(directory) = socket.ancestors().skip(1).find(is_closed) {
        warn!(
            "the Unix group {gid} may not reach the control socket, because the directory {} is closed to it. Give \
             that the mode 0755; under systemd, with RuntimeDirectoryMode.",
            directory.display()
        );
    }
}
