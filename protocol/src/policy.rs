//! Every departure from the standard that a peer could notice. `docs/profiles.md` explains each.

use std::time::Duration;

use crate::config::Profile;

/// A hole in the standard that the robust profile closes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// A wrong clock shortens no raise, and an absurd one no call.
    LocalTiming,
    /// A raised type is announced several times.
    RepeatRaise,
    /// A request for a raised type is honoured even if a call is already there.
    HonourRequest,
    /// A raise lasts until every user who asked for it has ended it.
    EveryRaiser,
    /// A user's emergency is still announced when another's has taken its place as the stored one.
    NameRaiser,
    /// A new emergency reaches a user who has left the call, or has another one waiting.
    BreakIn,
    /// A raise stamped in the same second as the same user's last change is taken.
    SameSecondRaise,
    /// An END that belongs to an earlier raise is ignored.
    StaleEnd,
    /// The user's own raise is announced afresh when a peer times it out early.
    DefendRaise,
    /// A raise that has run its full time is not taken again, and its owner ends it.
    SpentRaise,
    /// TFG6 and TFP5 wait for an emergency to end.
    OutlastMaxDuration,
    /// A call that is over is not rejoined, and does not hide the next one.
    DeadCall,
    /// Calls alike in type, start time and identifier merge by originator.
    BreakTie,
    /// After a restart or a lost link, the radio probes for its call. It takes up an emergency private call again.
    Resume,
    /// A radio in no call that hears speech or floor control probes for the call.
    SeekCall,
    /// A call is announced early when a new voice or a losing call is heard, so that two calls merge at once.
    QuickMerge,
    /// Of two talkers, one gives way.
    OneTalker,
    /// Floor Release is repeated, and a talker who has fallen quiet does not mute the next.
    LostRelease,
    /// A grant that is refused or not taken does not leave the floor dead.
    FailedGrant,
    /// Whoever raised the call outranks its other members.
    RaiserFirst,
    /// In an emergency call, a press outlasts a denial, and a raiser's also a collision or a merge.
    KeepAsking,
    /// RTP is sent through pauses, and the talk limit counts from the grant.
    ProveAlive,
    /// A request that nobody answers ends, and ending one does not forget the talker.
    GiveUpRequest,
    /// Speech that trails its Floor Release is played, and does not take the floor.
    LateSpeech,
    /// Speech that overtakes its Floor Granted or Taken is played when that comes.
    EarlySpeech,
    /// A queued radio asks again as soon as its place may be gone.
    FreshQueue,
    /// The talker repeats Floor Taken.
    NameTalker,
    /// A radio whose user is not there to talk keeps neither the floor nor a place in the queue.
    GiveBack,
    /// A callee, or a broadcast's listener, heeds the Floor Granted and Release that come before any speech.
    FirstTalker,
    /// A new broadcast or alert is sent several times.
    RepeatStart,
    /// So is what ends a broadcast, an alert, or a private call before it is up.
    RepeatEnd,
    /// A broadcast's talker answers a probe with BROADCAST.
    LateEntry,
    /// A broadcast that has fallen silent does not keep the group from talking, and one that is gone ends.
    DeadBroadcast,
    /// A broadcast's talker stops for a talker who would be played in their place.
    YieldBroadcast,
    /// An alert that goes on is acknowledged again.
    AckAgain,
    /// A user with an alert who presses PTT raises the call.
    AlertRaisesCall,
    /// A lost ACCEPT ACK neither splits a private call nor hides its upgrade.
    LostAck,
    /// A repeated SETUP REQUEST gets its RINGING again.
    AnswerAgain,
    /// Two users who call each other get one call.
    CrossedCalls,
    /// Two users who hang up together acknowledge each other.
    CrossedReleases,
    /// A peer's new call replaces the one that they have forgotten.
    NewCall,
    /// A private call that ends without a user's word is released all the same.
    TellPeer,
    /// An emergency private call is tried for longer, and has room beyond the limit.
    Insist,
    /// While the user talks in their own private emergency, the radio makes sure that the peer is still there.
    CheckPeer,
    /// An EMERGENCY CANCEL that is not acknowledged does not cost the call.
    KeepCall,
}

impl Profile {
    pub(crate) fn applies(self, _: Remedy) -> bool {
        self == Self::Robust
    }
}

/// A message sent six times within a second: at 20% loss, all six miss one radio in 15,000.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Burst {
    sent: usize,
}

impl Burst {
    /// The gaps widen, so that one fade cannot swallow them all.
    const GAPS_MS: [u64; 5] = [40, 80, 160, 240, 320];

    /// A message that is repeated this often anyway needs no burst.
    pub(crate) const SPAN: Duration = Duration::from_secs(1);

    /// Counts a transmission. Returns the wait for the next, unless that was the last.
    pub(crate) fn advance(&mut self) -> Option<Duration> {
        self.sent += 1;
        Self::GAPS_MS.get(self.sent - 1).copied().map(Duration::from_millis)
    }

    pub(crate) fn is_over(self) -> bool {
        self.sent > Self::GAPS_MS.len()
    }
}
