//! Who may do what. The kernel says who a client is, as of the moment that it connected.

use std::io;
use std::os::fd::AsRawFd;

use mcptt_protocol::api::Request;
use nix::errno::Errno;
use nix::libc;
use nix::unistd::{Group, geteuid};
use tokio::net::UnixStream;

use crate::config::Access;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Stranger,
    Reader,
    Operator,
}

impl Role {
    /// Speech is not for readers: it is what a key keeps private. A new method is for operators until it is
    /// listed here.
    pub(super) fn allows(self, request: &Request) -> bool {
        self >= if matches!(request, Request::Status | Request::Subscribe) {
            Self::Reader
        } else {
            Self::Operator
        }
    }
}

pub(super) struct Caller {
    pub(super) uid: u32,
    /// The primary one and the supplementary ones.
    groups: Vec<u32>,
}

impl Caller {
    pub(super) fn of(stream: &UnixStream) -> io::Result<Self> {
        let (credentials, mut groups) = (stream.peer_cred()?, supplementary_groups(stream)?);
        groups.push(credentials.gid());
        Ok(Self { uid: credentials.uid(), groups })
    }
}

/// `SO_PEERGROUPS`, which nix lacks. Asking by pid instead could name another process.
#[allow(unsafe_code)]
fn supplementary_groups(stream: &UnixStream) -> io::Result<Vec<u32>> {
    let mut groups: Vec<libc::gid_t> = Vec::new();
    loop {
        let mut length = libc::socklen_t::try_from(size_of_val(&groups[..])).map_err(io::Error::other)?;
        let (socket, buffer) = (stream.as_raw_fd(), groups.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `length` octets, which is the size of the buffer.
        let result = unsafe {
            libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_PEERGROUPS, buffer, &raw mut length)
        };
        let outcome = Errno::result(result);
        match outcome {
            // Either way it has said how many there are, and that never changes.
            Ok(_) | Err(Errno::ERANGE) => groups.resize(length as usize / size_of::<libc::gid_t>(), 0),
            // Before Linux 4.13.
            Err(Errno::ENOPROTOOPT) => return Ok(Vec::new()),
            Err(errno) => return Err(errno.into()),
        }
        if outcome.is_ok() {
            return Ok(groups);
        }
    }
}

#[derive(Debug)]
pub(super) struct Policy {
    pub(super) access: Access,
    owner: u32,
    operators: Option<u32>,
    /// No group has ever been configured, so whoever the file's permissions let in is an operator. That leaves
    /// room for an administrator's own `chgrp` or `setfacl`.
    trusts_file: bool,
    /// What a user who is refused should join. It is looked up once, since a directory service can be slow.
    door: String,
}

impl Policy {
    pub(super) fn new(access: Access, sockets_group: u32, earlier: Option<&Self>) -> Self {
        // A group that is named as read-only is so, even if it is the socket's.
        let operators =
            access.group.or(Some(sockets_group).filter(|&own| Some(own) != access.read_only_group));
        let trusts_file = access == Access::default() && earlier.is_none_or(|earlier| earlier.trusts_file);
        let door = match operators.filter(|_| !trusts_file) {
            Some(gid) => {
                let name = Group::from_gid(gid.into()).ok().flatten().map(|group| group.name);
                format!("the Unix group {}", name.unwrap_or(gid.to_string()))
            }
            None => "the group that control.group names".to_owned(),
        };
        Self { access, owner: geteuid().as_raw(), operators, trusts_file, door }
    }

    pub(super) fn role(&self, caller: &Caller) -> Role {
        let is_in = |group: Option<u32>| group.is_some_and(|gid| caller.groups.contains(&gid));
        if self.trusts_file || [0, self.owner].contains(&caller.uid) || is_in(self.operators) {
            Role::Operator
        } else if is_in(self.access.read_only_group) {
            Role::Reader
        } else {
            Role::Stranger
        }
    }

    /// Why the caller is no operator, and what to do about it.
    pub(super) fn explain(&self, caller: &Caller) -> String {
        let standing = match self.role(caller) {
            Role::Stranger => "may not use this radio",
            _ => "has read-only access, to the status and the events",
        };
        format!(
            "User {} {standing}. Join {} and log in again, or run as the daemon's user.",
            caller.uid, self.door
        )
    }
}

#[cfg(test)]
mod tests {
    use mcptt_protocol::api::{Action, Command, Target, Utterance};

    use super::Role::{Operator, Reader, Stranger};
    use super::*;

    const OWN: u32 = 61000;

    /// Of members of the socket's group, of 61001, of 61002, of both, and of none.
    fn roles(policy: &Policy) -> [Role; 5] {
        let uid = policy.owner + 1;
        [&[OWN][..], &[7, 61001], &[61002], &[61002, 61001], &[7]]
            .map(|groups| policy.role(&Caller { uid, groups: groups.to_vec() }))
    }

    #[test]
    fn each_setting_gives_each_group_its_role() {
        for (group, read_only_group, expected) in [
            (None, None, [Operator; 5]),
            (Some(61001), None, [Stranger, Operator, Stranger, Operator, Stranger]),
            (Some(61001), Some(61002), [Stranger, Operator, Reader, Operator, Stranger]),
            (None, Some(61002), [Operator, Stranger, Reader, Reader, Stranger]),
            (None, Some(OWN), [Reader, Stranger, Stranger, Stranger, Stranger]),
        ] {
            let policy = Policy::new(Access { group, read_only_group }, OWN, None);
            assert_eq!(roles(&policy), expected, "{policy:?}");
            for uid in [0, policy.owner] {
                assert_eq!(policy.role(&Caller { uid, groups: vec![61002] }), Operator);
            }
        }
    }

    #[test]
    fn a_reader_is_not_promoted_when_the_groups_are_removed() {
        let before = Policy::new(Access { group: None, read_only_group: Some(61002) }, OWN, None);
        let after = Policy::new(Access::default(), OWN, Some(&before));
        assert_eq!(roles(&after), [Operator, Stranger, Stranger, Stranger, Stranger]);
    }

    #[test]
    fn a_reader_may_only_read() {
        let requests = [
            Request::Status,
            Request::Subscribe,
            Request::Listen(Target::any_peer()),
            Request::Speak(Utterance::for_group("g", None, Vec::new())),
            Request::Command(Command::for_group("g", Action::AskPosition)),
        ];
        let allowed = |role: Role| requests.each_ref().map(|request| role.allows(request));
        assert_eq!(
            [Stranger, Reader, Operator].map(allowed),
            [[false; 5], [true, true, false, false, false], [true; 5]]
        );
    }
}
