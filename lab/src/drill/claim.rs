//! What `expect` and `never` say of the radios.

use std::time::Duration;

use mcptt_ctl::for_lab::State;
use mcptt_protocol::wire::amr::Frame;

use super::reader::Reader;
use super::value::truth;
use super::words::{Flaw, Operator, Parsed, Words};
use super::{Aim, Deed, Rules, Test, vocabulary};

pub(crate) struct Claim {
    pub(crate) line: usize,
    pub(crate) who: Vec<usize>,
    /// One of them will do.
    pub(crate) any: bool,
    pub(crate) check: Check,
}

/// The aims are parallel to `who`.
pub(crate) enum Check {
    Is(Vec<Aim>, Vec<State>),
    Shows(Vec<Aim>, Vec<Test>),
    /// They all show the same value here, and there is one.
    Agree(Vec<Aim>, String),
    Reports(Sought),
    Sends(Sought),
    Hears(Hearing),
}

/// At least this much speech. What is `None` does not matter.
pub(crate) struct Hearing {
    pub(crate) length: Duration,
    pub(crate) talker: Option<usize>,
    pub(crate) place: Option<Aim>,
    pub(crate) broadcast: Option<bool>,
}

/// An event or a packet.
pub(crate) struct Sought {
    /// `None` for any.
    pub(crate) kind: Option<String>,
    pub(crate) tests: Vec<Test>,
    /// The name to keep it under.
    pub(crate) keep: Option<String>,
}

/// `invariants|settled [as if robust]`, and nothing after it: a radio may have either word for its name.
fn rules(words: &mut Words) -> Option<Deed> {
    let mut rest = words.clone();
    let known = [("invariants", Rules::Invariants), ("settled", Rules::Settled)];
    let (_, rules) = known.into_iter().find(|(word, _)| rest.eat(word))?;
    let as_if_robust = rest.eat("as if robust");
    rest.is_empty().then(|| {
        *words = rest;
        Deed::Rules { rules, as_if_robust }
    })
}

impl Reader<'_> {
    /// `expect CLAIM [after D] [within D]`, or the head of a list.
    pub(super) fn expect(&mut self, line: usize, words: &mut Words) -> Parsed<Deed> {
        if let Some(deed) = rules(words) {
            return Ok(deed);
        }
        let claims = match words.peek().as_deref() {
            Some("in") => {
                words.require("in any order", "expect in any order within 2s").map(|()| Vec::new())?
            }
            _ => vec![self.claim(line, false, words)?],
        };
        let mut within = words.duration_after("within")?;
        let after = words.duration_after("after")?;
        within = within.or(words.duration_after("within")?);
        if after.is_some()
            && !matches!(claims[..], [Claim { check: Check::Reports(_) | Check::Sends(_), .. }])
        {
            return Err(Flaw::new(
                "\"after\" is for one event or packet",
                "use never ... for, and then expect",
            ));
        }
        let speech = match claims[..] {
            [Claim { check: Check::Hears(Hearing { length, .. }), .. }] if length > Frame::DURATION => length,
            [Claim { check: Check::Hears(_), .. }] => Duration::ZERO,
            [_] if words.eat("for") => {
                let fix = "write within for a deadline, or use never ... for to watch for a time";
                return Err(Flaw::new("an expectation has no length", fix));
            }
            _ => Duration::ZERO,
        };
        let after = after.unwrap_or_default();
        if self.has_just_acted && within.is_some_and(|within| within < after) {
            return Err(Flaw::new(
                "its deadline comes before it may be met",
                "make within longer than after",
            ));
        }
        Ok(Deed::Expect { claims, after, within: within.unwrap_or(after + speech + self.deadline) })
    }

    /// `never CLAIM for D`, or the head of a list.
    pub(super) fn never(&mut self, line: usize, words: &mut Words) -> Parsed<Deed> {
        let is_list = words.peek().as_deref() == Some("for");
        let claims = if is_list { Vec::new() } else { vec![self.claim(line, true, words)?] };
        words.require("for", "never medic reports floor.granted for 2s")?;
        Ok(Deed::Never { claims, period: words.duration()? })
    }

    /// `head` is the first word of the list.
    pub(super) fn claim_in_block(&mut self, line: usize, head: &str, words: &mut Words) -> Parsed<Claim> {
        let claim = self.claim(line, head == "never", words)?;
        if ["within", "after", "for"].into_iter().any(|word| words.eat(word)) {
            return Err(Flaw::new(
                "a list has one time for all its lines",
                "give it on the list's first line",
            ));
        }
        words.finish().map(|()| claim)
    }

    fn claim(&mut self, line: usize, is_never: bool, words: &mut Words) -> Parsed<Claim> {
        let any = words.eat("any");
        let is_anybody = any && !words.eat("of");
        let is_everybody = is_anybody || words.peek().as_deref() == Some("all");
        let mut who = match is_anybody {
            true => self.running_radios(),
            false => self.cast.who(words, &self.running_radios())?,
        };
        if let Some(&tester) = who.iter().find(|&&member| self.cast.members[member].tester.is_some()) {
            let what = format!("{} is a tester, of which nothing is expected", self.cast.name(tester));
            return Err(Flaw::new(what, "write it like: expect RADIO sends announcement"));
        }
        let verb = words.word("is, shows, agree, reports, sends or hears")?;
        // What a radio did before it was stopped can still be asked.
        if who.is_empty() || ["is", "are", "shows", "show", "agree"].contains(&verb.as_str()) {
            self.require_running(&who)?;
        }
        let check = match verb.as_str() {
            "is" | "are" => self.is(&who, is_never, words)?,
            "shows" | "show" => self.shows(&who, is_never, words)?,
            "agree" if who.len() < 2 || any => {
                return Err(Flaw::new("it takes two to agree", "name more radios"));
            }
            "agree" => {
                words.require("on", "expect all agree on call.id")?;
                let path = words.word("a field, such as call.id")?;
                let (aims, is_peer) = self.aims(&who, is_never, words)?;
                vocabulary::status_field(&path, is_peer)?;
                Check::Agree(aims, path)
            }
            "reports" | "report" => Check::Reports(self.sought(true, words)?),
            "sends" | "send" => Check::Sends(self.sought(false, words)?),
            "hears" | "hear" => self.hears(&mut who, is_everybody, words)?,
            _ => {
                let known = ["is", "are", "shows", "agree", "reports", "sends", "hears"];
                return Err(Flaw::unknown(&verb, "something to expect", known));
            }
        };
        if matches!(&check, Check::Reports(sought) | Check::Sends(sought) if sought.keep.is_some())
            && (is_never || (who.len() > 1 && !any))
        {
            return Err(Flaw::new(
                "\"as\" names the one thing that was expected",
                "expect it of one radio, or any",
            ));
        }
        Ok(Claim { line, who, any: any || is_never, check })
    }

    /// `is STATE... [group=G|peer=P]`
    fn is(&self, who: &[usize], is_never: bool, words: &mut Words) -> Parsed<Check> {
        let mut names = words.list("a state")?;
        while words.peek().is_some_and(|word| !["within", "after", "for"].contains(&word.as_str())) {
            names.extend(words.list("a state")?);
        }
        let (aims, is_peer) = self.aims(who, is_never, words)?;
        let rings = |radio: &usize| {
            self.cast.members[*radio].settings.contains_key(&(None, "user.answer".to_owned()))
        };
        if !is_peer && names.iter().any(|name| name == "ringing") && !who.iter().any(rings) {
            let fix = "add peer=NAME for a private call, or set user.answer=manual";
            return Err(Flaw::new("a group's call does not ring at a radio that answers by itself", fix));
        }
        let state =
            |name: &String| match State::named(if name == "talking" { "has-permission" } else { name }) {
                Some(state) if state.fits(is_peer) => Ok(state),
                Some(_) if is_peer => {
                    Err(Flaw::new(format!("{name} is a state of a group"), "leave out peer"))
                }
                Some(_) => Err(Flaw::new(format!("{name} is a state of a private call"), "add peer=NAME")),
                None => Err(Flaw::unknown(name, "a state", State::names().chain(["talking"]))),
            };
        Ok(Check::Is(aims, names.iter().map(state).collect::<Parsed<_>>()?))
    }

    /// `shows FIELD=VALUE... [group=G|peer=P]`
    fn shows(&self, who: &[usize], is_never: bool, words: &mut Words) -> Parsed<Check> {
        let mut fields = words.fields()?;
        let is_aim = |key: &str, operator| operator == Operator::Equal && ["group", "peer"].contains(&key);
        let aims = fields.extract_if(.., |field| is_aim(&field.key, field.operator));
        let named = self.take_aim(&mut aims.map(|field| (field.key, field.value)).collect())?;
        if fields.is_empty() {
            return Err(Flaw::new(
                "it does not say what is shown",
                "write it like: shows call.originator=chief",
            ));
        }
        let is_peer = matches!(named, Some(Aim::Peer(_)));
        let is_of_call = fields.iter().any(|field| !vocabulary::is_of_radio(&field.key));
        let tests =
            fields.into_iter().map(|field| self.status_test(field, is_peer)).collect::<Parsed<_>>()?;
        Ok(Check::Shows(self.each_aim(who, named, is_never && is_of_call)?, tests))
    }

    /// Each radio's, and whether they are peers.
    fn aims(&self, who: &[usize], is_never: bool, words: &mut Words) -> Parsed<(Vec<Aim>, bool)> {
        let mut given = words.assignments()?;
        let named = self.take_aim(&mut given)?;
        if let Some((key, _)) = given.first() {
            return Err(Flaw::new(
                format!("{key} has no meaning here"),
                "give group or peer; shows tests fields",
            ));
        }
        Ok((self.each_aim(who, named, is_never)?, matches!(named, Some(Aim::Peer(_)))))
    }

    /// A `never` that watched the wrong group would pass, so it must be explicit.
    fn each_aim(&self, who: &[usize], named: Option<Aim>, must_say: bool) -> Parsed<Vec<Aim>> {
        let has_several = |radio: &&usize| self.cast.members[**radio].groups.len() > 1;
        if let Some(&radio) = who.iter().find(has_several).filter(|_| must_say && named.is_none()) {
            return Err(Flaw::new(
                format!("{} is in several groups", self.cast.name(radio)),
                "add group=NAME",
            ));
        }
        who.iter().map(|&radio| self.aim_of(radio, named)).collect()
    }

    /// `reports|sends KIND FIELD=VALUE... [as NAME]`
    fn sought(&mut self, is_event: bool, words: &mut Words) -> Parsed<Sought> {
        let kind = if is_event { vocabulary::event_kind(words)? } else { vocabulary::packet_kind(words)? };
        let test = |field| match is_event {
            true => self.event_test(kind.as_deref(), field),
            false => self.packet_test(kind.as_deref(), field),
        };
        let tests = words.fields().and_then(|fields| {
            let checked = if is_event { vocabulary::check_machine(&fields) } else { Ok(()) };
            checked.and_then(|()| fields.into_iter().map(test).collect::<Parsed<_>>())
        });
        // The name counts even if a test is wrong, or every use of it would be a mistake too.
        let keep = words.eat("as").then(|| words.word("a name")).transpose()?;
        if let Some(name) = &keep {
            let fields = if is_event { vocabulary::event_fields } else { vocabulary::packet_fields };
            self.kept.insert(name.clone(), fields(kind.as_deref()));
        }
        Ok(Sought { kind, tests: tests?, keep })
    }

    /// `hears [DURATION of] NAME|anybody [group=G|peer=P] [broadcast=B]`. Everybody is all but the talker.
    fn hears(&self, who: &mut Vec<usize>, is_everybody: bool, words: &mut Words) -> Parsed<Check> {
        let mut length = Frame::DURATION;
        if words.peek().is_some_and(|word| word.starts_with(|first: char| first.is_ascii_digit())) {
            length = words.duration()?.max(length);
            words.require("of", "expect medic hears 2s of chief")?;
        }
        let talker = match words.word("a talker's name, or anybody")?.as_str() {
            "anybody" | "anyone" => None,
            name => Some(self.cast.member(name)?),
        };
        who.retain(|&radio| !is_everybody || Some(radio) != talker);
        if let Some(talker) = talker.filter(|talker| who.is_empty() || who.contains(talker)) {
            return Err(Flaw::new(
                format!("{} does not hear itself", self.cast.name(talker)),
                "name only the listeners",
            ));
        }
        let mut given = words.assignments()?;
        let place = self.take_aim(&mut given)?;
        self.each_aim(who, place, false)?;
        let flag = |(key, value): &(String, _)| match key.as_str() {
            "broadcast" => truth(value),
            _ => Err(Flaw::unknown(key, "a field of hears", ["group", "peer", "broadcast"])),
        };
        let broadcast = given.iter().map(flag).collect::<Parsed<Vec<_>>>()?.pop();
        Ok(Check::Hears(Hearing { length, talker, place, broadcast }))
    }
}
