//! The published document must be what the types make, and the table of methods what the parser takes.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::methods::{self, Method, Param, Scope};
use crate::api::{Request, RequestError};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openrpc.json");
const REGENERATE: &str = "MCPTT_REGENERATE";

#[test]
fn the_published_document_is_what_the_types_make() {
    let made = format!("{:#}\n", super::document());
    if std::env::var_os(REGENERATE).is_some() {
        std::fs::write(FILE, &made).unwrap();
    }
    let published = std::fs::read_to_string(FILE).unwrap();
    let same = made.lines().zip(published.lines()).take_while(|(made, published)| made == published).count();
    assert!(
        made == published,
        "docs/openrpc.json differs from the API from line {}. If the change is meant, run:\n    \
         {REGENERATE}=1 cargo test -p mcptt-protocol --lib openrpc",
        same + 1
    );
}

/// Whatever stands between quotes in the parser's source or in the document. The parser can know no other word.
fn words() -> BTreeSet<String> {
    let text = [include_str!("../params.rs"), include_str!("../request.rs"), &super::document().to_string()]
        .concat();
    let is_word = |word: &&str| word.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
    text.split('"').filter(is_word).map(str::to_owned).collect()
}

fn example(param: &Param) -> Value {
    match param.schema["type"].as_str() {
        Some("boolean") => json!(true),
        Some("integer") => json!(1),
        _ => param.schema.get("enum").unwrap_or(&param.schema["examples"])[0].clone(),
    }
}

/// The least that the document asks for, once for each kind of target.
fn least(method: &Method) -> Vec<Map<String, Value>> {
    let with = |target: &str| {
        let params = method.params().into_iter().filter(|param| param.required || param.name == target);
        params.map(|param| (param.name.to_owned(), example(&param))).collect()
    };
    if method.scope == Scope::GroupOrPeer { vec![with("group"), with("peer")] } else { vec![with("")] }
}

/// With either kind of target.
fn is_taken(method: &Method, name: &str, value: &Value) -> bool {
    least(method).into_iter().any(|mut params| {
        params.insert(name.to_owned(), value.clone());
        Request::parse(method.name, params).is_ok()
    })
}

#[test]
fn the_parser_knows_the_documented_methods_and_no_other() {
    let is_method =
        |word: &String| !matches!(Request::parse(word, Map::new()), Err(RequestError::UnknownMethod(_)));
    let documented: BTreeSet<String> = methods::all().iter().map(|method| method.name.to_owned()).collect();
    assert_eq!(words().into_iter().filter(is_method).collect::<BTreeSet<_>>(), documented);
    let listed = RequestError::UnknownMethod(String::new()).to_string();
    assert_eq!(documented.iter().find(|name| !listed.contains(*name)), None);
}

#[test]
fn the_parser_needs_the_required_parameters_and_no_other() {
    for method in methods::all() {
        for params in least(&method) {
            assert!(Request::parse(method.name, params.clone()).is_ok(), "{} {params:?}", method.name);
            for name in params.keys() {
                let fewer = params.clone().into_iter().filter(|(kept, _)| kept != name).collect();
                assert!(Request::parse(method.name, fewer).is_err(), "{} without {name}", method.name);
            }
        }
    }
}

#[test]
fn the_parser_takes_no_parameter_that_is_not_documented() {
    let words = words();
    for method in methods::all() {
        let params = method.params();
        for word in words.iter().filter(|word| params.iter().all(|param| param.name != *word)) {
            // Null passes for any parameter that is read. A target is read even where it is then refused.
            let probe = if word == "peer" { json!("chief") } else { Value::Null };
            assert!(!is_taken(&method, word, &probe), "{} takes {word:?}", method.name);
        }
    }
}

#[test]
fn the_parser_takes_the_documented_values_and_no_other() {
    let words = words();
    for method in methods::all() {
        for param in method.params() {
            let check = |value: Value, is_documented: bool| {
                let is_taken = is_taken(&method, param.name, &value);
                assert_eq!(is_taken, is_documented, "{} with {}: {value}", method.name, param.name);
            };
            check(example(&param), true);
            let typed = [
                ("boolean", json!(false)),
                ("integer", json!(7)),
                ("string", json!("x")),
                ("array", json!([])),
            ];
            for (_, value) in typed.into_iter().filter(|(kind, _)| param.schema["type"] != *kind) {
                check(value, false);
            }
            if let Some(choices) = param.schema["enum"].as_array() {
                words.iter().for_each(|word| check(json!(word), choices.contains(&json!(word))));
            }
        }
    }
}
