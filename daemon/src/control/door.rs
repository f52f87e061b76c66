//! Lets clients in, or tells them why not.

use std::rc::Rc;
use std::time::Duration;

use serde_json::Value;
use tokio::net::{UnixListener, UnixStream};
use tokio::time::Instant;

use super::access::{Caller, Role};
use super::lines::Output;
use super::{Shared, connection, rpc};
use crate::clock::Sleeper;
use crate::log::Throttle;

/// Readers have places of their own, so they can never take an operator's.
const OPERATORS: usize = 256;
const READERS: usize = 64;
/// Further places for operators who have few, so that one user's runaway script shuts out no other user.
const SPARE: usize = 32;
const FEW: usize = 4;

pub(super) async fn accept(listener: UnixListener, shared: Rc<Shared>, mut sleeper: Sleeper) {
    let mut clients: Vec<(Role, u32, tokio::task::JoinHandle<()>)> = Vec::new();
    let mut log = Throttle::default();
    for number in 0.. {
        let (stream, caller) = match listener.accept().await.and_then(|(stream, _)| {
            let caller = Caller::of(&stream)?;
            Ok((stream, caller))
        }) {
            Ok(accepted) => accepted,
            // Out of descriptors, most likely. The client waits in the backlog, so at once we would fail again.
            Err(error) => {
                log.warn(format_args!("cannot accept a client: {error}"));
                sleeper.until(Instant::now() + Duration::from_millis(100)).await;
                continue;
            }
        };
        clients.retain(|(.., task)| !task.is_finished());
        let (role, uid) = (shared.policy.borrow().role(&caller), caller.uid);
        let peers = || clients.iter().filter(|(of, ..)| *of == role);
        let own = peers().filter(|(_, user, _)| *user == uid).count();
        if role == Role::Stranger {
            let message = shared.policy.borrow().explain(&caller);
            shared.audit.refusal(uid, "connection", &message);
            turn_away(&stream, rpc::not_authorised(&message));
        } else if let Some(message) = crowded(role, peers().count(), own) {
            log.warn(format_args!("turned away a client with uid={uid}: {message}"));
            turn_away(&stream, rpc::refused("too-many-clients".into(), &message));
        } else {
            clients.push((
                role,
                uid,
                tokio::task::spawn_local(connection::serve(stream, number, caller, role, shared.clone())),
            ));
        }
    }
}

/// Why there is no place, given how many clients have this role and how many of those are the same user's.
fn crowded(role: Role, present: usize, own: usize) -> Option<String> {
    let (places, kind) = match role {
        Role::Operator => (if own < FEW { OPERATORS + SPARE } else { OPERATORS }, ""),
        _ => (READERS, "read-only "),
    };
    (present >= places)
        .then(|| format!("The daemon has {present} {kind}clients already. Close some of them."))
}

fn turn_away(stream: &UnixStream, error: Value) {
    Output::default().finish_with(stream, rpc::farewell(error));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_places_are_only_for_operators_who_have_few() {
        let fits = |role, present, own| crowded(role, present, own).is_none();
        assert!(fits(Role::Operator, 255, 255) && !fits(Role::Operator, 256, 4));
        assert!(fits(Role::Operator, 287, 3) && !fits(Role::Operator, 288, 0));
        assert!(fits(Role::Reader, 63, 63) && !fits(Role::Reader, 64, 0));
    }
}
