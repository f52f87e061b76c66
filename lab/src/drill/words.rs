//! One line of a drill, cut into words. Letter case and spacing do not matter outside quotes.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use mcptt_protocol::api::printable;

/// No wait or deadline is longer.
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);

/// What is wrong with a line, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Flaw {
    pub(crate) what: String,
    pub(crate) fix: String,
}

/// It is safe to print.
impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  fix: {}", printable(&self.what), printable(&self.fix))
    }
}

pub(crate) type Parsed<T> = Result<T, Flaw>;

impl Flaw {
    /// For words that are left over. `hints` has better advice for most lines.
    pub(super) const SURPLUS: &str =
        "a field is written key=value, and a value with spaces goes in \"quotes\"";

    pub(crate) fn new(what: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { what: what.into(), fix: fix.into() }
    }

    /// `word` is not one of the `known`, each of which is `what`, such as "a state".
    pub(crate) fn unknown<S: AsRef<str>>(word: &str, what: &str, known: impl IntoIterator<Item = S>) -> Self {
        let known: Vec<String> = known.into_iter().map(|name| name.as_ref().to_owned()).collect();
        let distance =
            |name: &&String| strsim::damerau_levenshtein(&word.to_lowercase(), &name.to_lowercase());
        let holding = known.iter().filter(|name| word.len() > 2 && name.contains(&word.to_lowercase()));
        let holding: Vec<String> = holding.cloned().collect();
        let is_near = |name: &&String| distance(name) <= (word.len() / 3).clamp(1, 2);
        let fix = match (known.iter().min_by_key(distance).filter(is_near), &holding[..]) {
            _ if known.is_empty() => "there is none; leave it out".to_owned(),
            (Some(nearest), [] | [_]) | (None, [nearest]) => format!("did you mean {nearest}?"),
            (None, []) => format!("use one of: {}", known.join(", ")),
            _ => format!("use one of: {}", holding.join(", ")),
        };
        Self::new(format!("\"{word}\" is not {what}"), fix)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    Unequal,
    AtMost,
    AtLeast,
    Less,
    More,
    Contains,
}

/// The longer spellings come first.
const OPERATORS: [(&str, Operator); 7] = [
    ("!=", Operator::Unequal),
    ("<=", Operator::AtMost),
    (">=", Operator::AtLeast),
    ("=", Operator::Equal),
    ("<", Operator::Less),
    (">", Operator::More),
    ("~", Operator::Contains),
];

/// A value as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Text {
    pub(crate) text: String,
    pub(crate) quoted: bool,
}

/// Such as `type=emergency`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub(crate) key: String,
    pub(crate) operator: Operator,
    pub(crate) value: Text,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Token {
    Text(Text),
    Operator(&'static str, Operator),
    Comma,
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Text(text) => &text.text,
            Self::Operator(spelling, _) => spelling,
            Self::Comma => ",",
        })
    }
}

/// What has not been read of a line.
#[derive(Clone, Debug)]
pub(crate) struct Words(VecDeque<Token>);

/// The line without its comment, which begins with a `#` at the start of a word. "Engine #1" has none.
pub(crate) fn uncommented(line: &str) -> &str {
    let is_number = |at: usize| {
        !line[..at].trim().is_empty() && line[at + 1..].starts_with(|next: char| next.is_ascii_digit())
    };
    let (mut quoted, mut last) = (false, ' ');
    for (at, character) in line.char_indices() {
        match character {
            '"' if last != '\\' => quoted = !quoted,
            '#' if !quoted && last.is_whitespace() && !is_number(at) => return line[..at].trim(),
            _ => {}
        }
        last = if (last, character) == ('\\', '\\') { '.' } else { character };
    }
    line.trim()
}

impl Words {
    pub(crate) fn new(line: &str) -> Parsed<Self> {
        let spaced = line.replace('\t', " ");
        if printable(&spaced) != spaced {
            return Err(Flaw::new("the line holds a control character or an invisible one", "remove it"));
        }
        let (mut rest, mut tokens) = (spaced.trim(), VecDeque::new());
        while !rest.is_empty() {
            let (token, length) = token(rest)?;
            tokens.push_back(token);
            rest = rest[length..].trim_start();
        }
        Ok(Self(tokens))
    }

    /// The next word in lower case, unless it is quoted or a field's key.
    pub(crate) fn peek(&self) -> Option<String> {
        match (self.0.front()?, self.0.get(1)) {
            (_, Some(Token::Operator(..))) => None,
            (Token::Text(Text { text, quoted: false }), _) => Some(text.to_lowercase()),
            _ => None,
        }
    }

    /// Passes over these words, if they come next.
    pub(crate) fn eat(&mut self, phrase: &str) -> bool {
        let count = phrase.split(' ').count();
        let mut ahead = Self(self.0.iter().take(count + 1).cloned().collect());
        let found = phrase.split(' ').all(|word| ahead.word("").is_ok_and(|next| next == word));
        if found {
            self.0.drain(..count);
        }
        found
    }

    pub(crate) fn require(&mut self, phrase: &str, example: &str) -> Parsed<()> {
        if self.eat(phrase) {
            return Ok(());
        }
        Err(Flaw::new(self.lack(&format!("\"{phrase}\"")).what, format!("write it like: {example}")))
    }

    /// In lower case. `what` is such as "a state".
    pub(crate) fn word(&mut self, what: &str) -> Parsed<String> {
        let word = self.peek().ok_or_else(|| self.lack(what))?;
        self.0.pop_front();
        Ok(word)
    }

    pub(crate) fn text(&mut self, what: &str) -> Parsed<Text> {
        let Some(Token::Text(text)) = self.0.front().cloned() else { return Err(self.lack(what)) };
        if let Some(Token::Operator(..)) = self.0.get(1) {
            return Err(self.lack(what));
        }
        self.0.pop_front();
        Ok(text)
    }

    /// One or more words, with commas or "and" between them.
    pub(crate) fn list(&mut self, what: &str) -> Parsed<Vec<String>> {
        let mut words = vec![self.word(what)?];
        loop {
            let has_comma = self.0.front() == Some(&Token::Comma) && self.0.pop_front().is_some();
            if !(self.eat("and") | has_comma) {
                return Ok(words);
            }
            words.push(self.word(what)?);
        }
    }

    /// Takes off what comes before this word, and the word.
    pub(crate) fn before(&mut self, word: &str) -> Option<Self> {
        let at = self.0.iter().position(|token| token.to_string().eq_ignore_ascii_case(word))?;
        let head = Self(self.0.drain(..at).collect());
        self.0.pop_front().map(|_| head)
    }

    /// The rest of the line: words, with or without commas.
    pub(crate) fn rest(&mut self, what: &str) -> Parsed<Vec<String>> {
        let mut words = self.list(what)?;
        while !self.is_empty() {
            words.extend(self.list(what)?);
        }
        Ok(words)
    }

    pub(crate) fn duration(&mut self) -> Parsed<Duration> {
        duration(&self.word("a duration, such as 2s")?)
    }

    /// The duration after this word, if the word comes next.
    pub(crate) fn duration_after(&mut self, word: &str) -> Parsed<Option<Duration>> {
        self.eat(word).then(|| self.duration()).transpose()
    }

    /// From 0 to 1.
    pub(crate) fn share(&mut self) -> Parsed<f64> {
        let word = self.word("a share, such as 20%")?;
        let number = word.strip_suffix('%').or_else(|| self.eat("%").then_some(&word));
        let percent = number.and_then(|number| number.parse().ok()).filter(|n| (0.0..=100.0).contains(n));
        let flaw = || Flaw::new(format!("\"{word}\" is not a share"), "write it from 0% to 100%, like 2.5%");
        percent.map(|percent: f64| percent / 100.0).ok_or_else(flaw)
    }

    /// The fields that come next. There may be none.
    pub(crate) fn fields(&mut self) -> Parsed<Vec<Field>> {
        let mut fields = Vec::new();
        while let (Some(Token::Text(key)), Some(&Token::Operator(_, operator))) =
            (self.0.front(), self.0.get(1))
        {
            let key = key.text.to_lowercase();
            self.0.drain(..2);
            let value = self.text(&format!("a value for {key}"))?;
            fields.push(Field { key, operator, value });
        }
        Ok(fields)
    }

    /// Fields that give a value, each once.
    pub(crate) fn assignments(&mut self) -> Parsed<Vec<(String, Text)>> {
        let mut given: Vec<(String, Text)> = Vec::new();
        for Field { key, operator, value } in self.fields()? {
            if operator != Operator::Equal {
                return Err(Flaw::new(
                    format!("{key} cannot be compared here"),
                    format!("write {key}=VALUE"),
                ));
            }
            if given.iter().any(|(earlier, _)| *earlier == key) {
                return Err(Flaw::new(format!("{key} is given twice"), "give it once"));
            }
            given.push((key, value));
        }
        Ok(given)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn finish(&self) -> Parsed<()> {
        self.0
            .front()
            .map_or(Ok(()), |token| Err(Flaw::new(format!("\"{token}\" has no meaning here"), Flaw::SURPLUS)))
    }

    fn lack(&self, what: &str) -> Flaw {
        match self.0.front() {
            Some(token) => {
                Flaw::new(format!("expected {what}, found \"{token}\""), format!("put {what} here"))
            }
            None => Flaw::new(format!("the line ends without {what}"), format!("add {what}")),
        }
    }
}

pub(crate) fn duration(word: &str) -> Parsed<Duration> {
    let flaw = |fix: &str| Flaw::new(format!("\"{word}\" is not a duration that a drill can have"), fix);
    match humantime::parse_duration(word) {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err(flaw("use at most 7 days")),
        Err(_) => Err(flaw("write a number and its unit with no space, like 150ms, 1.5s or 5m")),
    }
}

/// The first token, and its length.
fn token(rest: &str) -> Parsed<(Token, usize)> {
    let operator_at = |text: &str| OPERATORS.into_iter().find(|(spelling, _)| text.starts_with(spelling));
    if let Some((spelling, operator)) = operator_at(rest) {
        return Ok((Token::Operator(spelling, operator), spelling.len()));
    }
    if rest.starts_with(',') {
        return Ok((Token::Comma, 1));
    }
    if rest.starts_with(['\u{201c}', '\u{201d}', '\u{201e}', '\u{2018}', '\u{2019}', '\'']) {
        return Err(Flaw::new("these quotes are not understood", "use \"straight double quotes\""));
    }
    if rest.starts_with('"') {
        let mut values = serde_json::Deserializer::from_str(rest).into_iter::<String>();
        let Some(Ok(text)) = values.next() else {
            return Err(Flaw::new(
                "the quoted text is broken",
                r#"close it with ", and write \" or \\ inside it"#,
            ));
        };
        return Ok((Token::Text(Text { text, quoted: true }), values.byte_offset()));
    }
    let ends = |&(at, next): &(usize, char)| {
        next.is_whitespace() || next == ',' || operator_at(&rest[at..]).is_some()
    };
    let length = rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at);
    Ok((Token::Text(Text { text: rest[..length].to_owned(), quoted: false }), length))
}
