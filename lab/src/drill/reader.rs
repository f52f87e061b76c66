//! Goes through a drill's lines. It reads on after a mistake, so that all are reported together.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use super::words::{Flaw, Parsed, Words, uncommented};
use super::{Cast, Deed, Drill, Mistake, Place, Step, fault, hints};
use crate::cell::order;
use crate::voices::Recording;

/// Stands for the line of a setting that comes from `--set`.
pub(super) const COMMAND_LINE: usize = 0;

const DEFAULT_DEADLINE: Duration = Duration::from_secs(5);

/// The words that begin a line of the cast, in the order in which such lines are read.
const CAST_WORDS: [&str; 10] =
    ["format", "title", "radio", "radios", "tester", "testers", "crew", "group", "set", "record"];
const STEP_WORDS: [&str; 6] = ["step", "note", "wait", "deadline", "expect", "never"];

/// A line's number, its first word in lower case, and its text.
type Line = (usize, String, String);

pub(super) fn read(drill: &mut Drill, directory: &Path, settings: &[String]) -> Vec<Mistake> {
    let numbered = (1..).zip(&drill.lines).map(|(number, line)| (number, uncommented(line)));
    let lines = numbered.filter(|(_, text)| !text.is_empty()).map(|(number, text)| {
        (number, text.split_whitespace().next().unwrap_or_default().to_lowercase(), text.to_owned())
    });
    let (mut cast, steps): (Vec<Line>, Vec<Line>) =
        lines.partition(|(_, word, _)| CAST_WORDS.contains(&&**word));

    let first_step =
        steps.iter().find(|(_, word, _)| word != "deadline").map_or(usize::MAX, |(line, ..)| *line);
    let late = cast.iter().filter(|(line, ..)| *line > first_step).map(|(line, word, _)| {
        let what = format!("\"{word}\" holds for the whole drill, and comes after its first step");
        Mistake { line: Some(*line), flaw: Flaw::new(what, format!("move it above line {first_step}")) }
    });
    let late: Vec<Mistake> = late.collect();
    cast.extend(
        settings.iter().map(|setting| (COMMAND_LINE, "set".to_owned(), format!("set all {setting}"))),
    );

    let mut mistakes = read_cast(drill, cast);
    // Without them, every step would be a mistake.
    if drill.cast.radios().next().is_some()
        && drill.cast.radios().all(|at| !drill.cast.members[at].groups.is_empty())
    {
        let mut reader = Reader::new(&drill.cast, directory, vec![true; drill.cast.members.len()]);
        drill.steps = reader.steps(steps, &mut mistakes);
    } else if mistakes.is_empty() {
        let flaw = match drill.cast.radios().find(|&radio| drill.cast.members[radio].groups.is_empty()) {
            Some(radio) => {
                Flaw::new(format!("{} is in no group", drill.cast.name(radio)), "add it to a group line")
            }
            None => Flaw::new("there are no radios", "begin with a line such as: radios chief engine1 medic"),
        };
        mistakes.extend(steps.first().and_then(|(line, word, _)| {
            let flaw = Flaw::unknown(word, "a word that begins a line", CAST_WORDS);
            flaw.fix.starts_with("did").then_some(Mistake { line: Some(*line), flaw })
        }));
        mistakes.push(Mistake { line: None, flaw });
    }
    let improve =
        |Mistake { line, flaw }| Mistake { line, flaw: hints::improve(&drill.text(line.unwrap_or(0)), flaw) };
    mistakes.into_iter().map(improve).chain(late).collect()
}

fn read_cast(drill: &mut Drill, mut lines: Vec<Line>) -> Vec<Mistake> {
    // Radios and testers keep the order in which they are written.
    let rank = |word: &str| CAST_WORDS.iter().position(|known| *known == word).map(|rank| rank.max(5));
    lines.sort_by_key(|(_, word, _)| rank(word));
    let mut mistakes = Vec::new();
    for (line, word, text) in lines {
        if word == "set" {
            drill.cast.add_default_group();
        }
        let read = match word.as_str() {
            "title" => {
                drill.title = Some(prose(&text));
                Ok(())
            }
            _ => Words::new(&text).and_then(|mut words| {
                cast_line(&mut drill.cast, line, &mut words)?;
                words.finish()
            }),
        };
        mistakes.extend(read.err().map(|flaw| Mistake { line: Some(line), flaw }));
    }
    drill.cast.add_default_group();
    for (radio, member) in drill.cast.members.iter().enumerate() {
        let setup = (!member.groups.is_empty()).then(|| drill.cast.setup(radio, Place::default()));
        drill.setups.push(setup.and_then(|setup| setup.map_err(|found| mistakes.extend(found)).ok()));
    }
    mistakes
}

fn cast_line(cast: &mut Cast, line: usize, words: &mut Words) -> Parsed<()> {
    match words.word("a name, with no = before it")?.as_str() {
        "format" => match words.word("a number")?.as_str() {
            "1" => Ok(()),
            other => {
                Err(Flaw::new(format!("format {other} is from another release"), "this one reads format 1"))
            }
        },
        "radio" | "radios" => cast.add_members(&words.rest("a name")?, None),
        "tester" | "testers" => cast.add_members(&words.rest("a name")?, Some(line)),
        "crew" => cast.add_crew(words),
        "group" => cast.add_group(words),
        "set" => cast.set(line, words),
        _ => cast
            .radios_in(words)
            .map(|who| who.into_iter().for_each(|radio| cast.members[radio].recorded = true)),
    }
}

/// What follows the first word.
fn prose(text: &str) -> String {
    let words: Vec<&str> = text.split_whitespace().skip(1).collect();
    mcptt_protocol::api::printable(&words.join(" ")).into_owned()
}

/// What earlier steps mean for the next.
pub(super) struct Reader<'a> {
    pub(super) cast: &'a Cast,
    pub(super) directory: &'a Path,
    /// By member.
    pub(super) running: Vec<bool>,
    /// The fields of each event or packet that has been given a name.
    pub(super) kept: BTreeMap<String, Vec<String>>,
    pub(super) deadline: Duration,
    /// By their names or files.
    pub(super) recordings: BTreeMap<String, Recording>,
    /// No time has passed since the last action.
    pub(super) has_just_acted: bool,
    headings: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(cast: &'a Cast, directory: &'a Path, running: Vec<bool>) -> Self {
        Self {
            cast,
            directory,
            running,
            kept: BTreeMap::new(),
            deadline: DEFAULT_DEADLINE,
            recordings: BTreeMap::new(),
            has_just_acted: false,
            headings: 0,
        }
    }

    fn steps(&mut self, lines: Vec<Line>, mistakes: &mut Vec<Mistake>) -> Vec<Step> {
        let (mut steps, mut lines) = (Vec::new(), lines.into_iter().peekable());
        while let Some((line, word, text)) = lines.next() {
            let mut note = |line, flaw| mistakes.push(Mistake { line: Some(line), flaw });
            if word == "deadline" {
                self.set_deadline(&text).unwrap_or_else(|flaw| note(line, flaw));
                continue;
            }
            let mut deed = self.step(line, &text);
            if Words::new(&text).is_ok_and(opens_block) {
                let (mut inner, mut count, known_before) = (Vec::new(), 0, self.kept.clone());
                let mut named = BTreeMap::new();
                while let Some((line, _, text)) = lines.next_if(|(_, word, _)| !ends_block(word)) {
                    // One claim cannot wait for another of its block.
                    self.kept = known_before.clone();
                    let claim =
                        Words::new(&text).and_then(|mut words| self.claim_in_block(line, &word, &mut words));
                    inner.extend(claim.map_err(|flaw| note(line, flaw)));
                    named.append(&mut self.kept);
                    count += 1;
                }
                self.kept = known_before.into_iter().chain(named).collect();
                if lines.next_if(|(_, word, _)| word == "end").is_none() || count == 0 {
                    let fix = "put one expectation on each line below it, and then a line: end";
                    note(line, Flaw::new("this begins a list, which is empty or has no end", fix));
                }
                if let Ok(Deed::Expect { claims, .. } | Deed::Never { claims, .. }) = &mut deed {
                    *claims = inner;
                }
            }
            steps.extend(deed.map(|deed| Step { line, deed }).map_err(|flaw| note(line, flaw)));
        }
        steps
    }

    fn set_deadline(&mut self, text: &str) -> Parsed<()> {
        let mut words = Words::new(text)?;
        words.require("deadline", "deadline 10s")?;
        self.deadline = words.duration()?;
        words.finish()
    }

    pub(super) fn step(&mut self, line: usize, text: &str) -> Parsed<Deed> {
        let first = text.split_whitespace().next().unwrap_or_default().to_lowercase();
        match first.as_str() {
            "step" => return Ok(self.heading(&prose(text))),
            "note" => return Ok(Deed::Note(prose(text))),
            "end" => return Err(Flaw::new("there is no list to end", "remove it")),
            _ => {}
        }
        let mut words = Words::new(text)?;
        let is_name =
            |word: &str| word == "all" || word.contains("..") || self.cast.names().any(|name| name == word);
        let deed = if words.eat("wait") {
            Deed::Wait(words.duration()?)
        } else if words.eat("expect") {
            self.expect(line, &mut words)?
        } else if words.eat("never") {
            self.never(line, &mut words)?
        } else if fault::WORDS.contains(&first.as_str()) {
            Deed::Fault(fault::read(self.cast, &mut words)?)
        // A radio may have this name, and then cannot do these things.
        } else if first == "cell" && (!is_name("cell") || is_order(text)) && words.eat("cell") {
            self.cell(&mut words)?
        } else if words.peek().is_some_and(|word| is_name(&word)) {
            self.action(&mut words)?
        } else {
            let known = self
                .cast
                .names()
                .chain(["all", "cell"])
                .chain(STEP_WORDS)
                .chain(fault::WORDS)
                .chain(CAST_WORDS);
            return Err(Flaw::unknown(
                first.trim_end_matches(','),
                "a radio, or a word that begins a line",
                known,
            ));
        };
        self.has_just_acted = deed.is_action();
        words.finish().map(|()| deed)
    }

    /// `step [LABEL:] TEXT`. One without a label is counted on from the last that had a number.
    fn heading(&mut self, text: &str) -> Deed {
        let (first, rest) = text.split_once(' ').unwrap_or((text, ""));
        let label =
            first.strip_suffix(':').filter(|label| label.contains(|letter: char| letter.is_ascii_digit()));
        self.headings = label.and_then(|label| label.parse().ok()).unwrap_or(self.headings.saturating_add(1));
        match label {
            Some(label) => Deed::Heading { label: label.to_owned(), text: rest.to_owned() },
            None => Deed::Heading { label: self.headings.to_string(), text: text.to_owned() },
        }
    }

    /// Here `all` is the radios that are running, and no other may be named.
    pub(super) fn running_members(&self, words: &mut Words) -> Parsed<Vec<usize>> {
        let who = self.cast.who(words, &self.running_radios())?;
        self.require_running(&who).map(|()| who)
    }

    pub(super) fn running_radios(&self) -> Vec<usize> {
        self.cast.radios().filter(|&radio| self.running[radio]).collect()
    }

    pub(super) fn require_running(&self, who: &[usize]) -> Parsed<()> {
        match who.iter().find(|&&member| !self.running[member]).map(|&member| self.cast.name(member)) {
            Some(name) => {
                Err(Flaw::new(format!("{name} is not running here"), format!("first: {name} start")))
            }
            None if who.is_empty() => Err(Flaw::new("no radio is running here", "first: all start")),
            None => Ok(()),
        }
    }
}

fn is_order(text: &str) -> bool {
    text.split_whitespace().nth(1).is_some_and(|verb| order::VERBS.contains(&&*verb.to_lowercase()))
}

fn opens_block(mut words: Words) -> bool {
    words.eat("expect in") || words.eat("never for")
}

fn ends_block(word: &str) -> bool {
    word == "end" || STEP_WORDS.contains(&word) || fault::WORDS.contains(&word)
}
