//! What floor messages have said of each SSRC. RTP names nobody, so this is how a talker gets a name.

use std::collections::VecDeque;
use std::time::Duration;

use super::context::type_of;
use crate::api::CallType;
use crate::wire::floor::{Kind, Message};
use crate::wire::monp::Octets;

/// The least recently heard is forgotten first.
const CAPACITY: usize = 64;

/// RTP and floor control use different ports, so speech may trail the message that ended it by this much.
const TAIL: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub(super) struct Roster(VecDeque<Member>);

#[derive(Debug)]
struct Member {
    ssrc: u32,
    user: Option<Octets>,
    rank: (CallType, u8),
    /// When they gave the floor up, unless they have claimed it since.
    finished: Option<Duration>,
}

impl Roster {
    pub(super) fn note(&mut self, m: &Message, now: Duration) {
        match m.kind {
            Kind::Request | Kind::Taken => self.claim(m.ssrc, m),
            Kind::Granted => {
                let grantee = self.grantee(m);
                self.finish(m.ssrc, now);
                self.claim(grantee, m);
            }
            Kind::Release => self.finish(m.ssrc, now),
            Kind::QueuePositionInfo if m.queue.iter().all(|entry| entry.user != m.user) => {
                self.name(m.ssrc, &m.user);
            }
            _ => {}
        }
    }

    /// The SSRC that a Floor Granted names. Without that field it is found by the user, or is the sender's.
    pub(super) fn grantee(&self, granted: &Message) -> u32 {
        let by_user = || self.0.iter().find(|member| member.user.as_ref() == Some(&granted.user));
        granted.party.or_else(|| Some(by_user()?.ssrc)).unwrap_or(granted.ssrc)
    }

    pub(super) fn user(&self, ssrc: u32) -> Option<&Octets> {
        self.find(ssrc)?.user.as_ref()
    }

    /// Who they are, and the call type and priority of their last claim to the floor.
    pub(super) fn claim_of(&self, ssrc: u32) -> Option<(&Octets, CallType, u8)> {
        let Member { user, rank: (call_type, priority), .. } = self.find(ssrc)?;
        Some((user.as_ref()?, *call_type, *priority))
    }

    pub(super) fn has_just_finished(&self, ssrc: u32, now: Duration) -> bool {
        self.find(ssrc).and_then(|member| member.finished).is_some_and(|at| now.saturating_sub(at) < TAIL)
    }

    pub(super) fn name(&mut self, ssrc: u32, user: &Octets) {
        self.member(ssrc).user = Some(user.clone());
    }

    /// For a grant of our own, which we do not hear.
    pub(super) fn introduce(&mut self, ssrc: u32, user: &Octets) {
        let member = self.member(ssrc);
        (member.user, member.finished) = (Some(user.clone()), None);
    }

    fn claim(&mut self, ssrc: u32, m: &Message) {
        self.introduce(ssrc, &m.user);
        let member = self.member(ssrc);
        member.rank = (type_of(m), m.priority.unwrap_or(member.rank.1));
    }

    /// A repeat of the message does not make the tail longer.
    fn finish(&mut self, ssrc: u32, now: Duration) {
        if !self.has_just_finished(ssrc, now) {
            self.member(ssrc).finished = Some(now);
        }
    }

    fn find(&self, ssrc: u32) -> Option<&Member> {
        self.0.iter().find(|member| member.ssrc == ssrc)
    }

    fn member(&mut self, ssrc: u32) -> &mut Member {
        let at = self.0.iter().position(|member| member.ssrc == ssrc);
        if at != Some(0) {
            let known = at.and_then(|at| self.0.remove(at));
            self.0.truncate(CAPACITY - 1);
            self.0.push_front(known.unwrap_or(Member {
                ssrc,
                user: None,
                rank: (CallType::Basic, 0),
                finished: None,
            }));
        }
        &mut self.0[0]
    }
}
