//! The text of key files.

use super::*;

const SECRET: &str = "000102030405060708090a0b0c0d0e0f";
const RAND: &str = "101112131415161718191a1b1c1d1e1f";

/// As the first release with keys wrote it.
#[test]
fn format_1_opens_and_is_written_the_same() {
    let file = format!(
        "# Keys for mcpttd. Whoever reads this can hear the radios, and pass for any of them.\nformat 1\n\
         accept 01234567 {SECRET} {RAND}\nsend   0abcdef0 {RAND} {SECRET}\n"
    );
    let keys = Keys::parse(&file).unwrap();
    assert_eq!(keys.ids().map(|id| id.to_string()).collect::<Vec<_>>(), ["01234567", "0abcdef0"]);
    assert_eq!((keys.sending().to_string(), keys.to_file()), ("0abcdef0".to_owned(), file.clone()));

    let retyped = file.to_uppercase().replace(' ', " \t").replace('\n', "  # note\r\n\r\n");
    assert_eq!(Keys::parse(&format!("\u{feff}{retyped}")), Ok(keys.clone()));
    // A PCK-ID has the purpose tag 1.
    assert_eq!(Keys::parse(&file.replace("01234567", "11234567")), Ok(keys));
}

#[test]
fn a_mistake_is_named_and_the_file_is_never_quoted() {
    let line = format!("send 01234567 {SECRET} {RAND}");
    let nine: String = (1..9).map(|id| format!("accept 0000000{id} {SECRET} {RAND}\n")).collect();
    for (text, expected) in [
        (String::new(), "it is not a key file"),
        (SECRET.to_owned(), "it is not a key file"),
        (format!("format 2\n{line}"), "later release"),
        ("f\0o\0r\0".to_owned(), "UTF-16"),
        ("format 1".to_owned(), "no key is marked"),
        (format!("format 1\n{}", &line[..line.len() - 1]), "line 2: the RAND is not 32"),
        (format!("format 1\n{}", line.replace(" 0001", " +001")), "line 2: the key is not 32"),
        (format!("format 1\nsend {SECRET} {SECRET} {RAND}"), "line 2: a key's ID is 8"),
        (format!("format 1\n\n{SECRET} 01234567 {RAND} {RAND}"), "line 3: a key's line is"),
        (format!("format 1\n{line}\n{}", line.replace("01234567", "01234568")), "line 3: only one key"),
        (
            format!("format 1\n{line}\n{}", line.replace("send", "accept")),
            "line 3: there is a key 01234567 already",
        ),
        (format!("format 1\n{line}\n{nine}"), "line 10: there is room for only 8"),
    ] {
        let error = Keys::parse(&text).unwrap_err().to_string();
        assert!(error.contains(expected) && !error.contains(&SECRET[4..16]), "{error}");
    }
}

#[test]
fn the_key_to_send_with_stays_when_others_go() {
    let mut keys = keys(&[1, 2, 3]).unwrap().keys;
    let ids: Vec<_> = keys.ids().collect();
    keys.send_with(ids[1]).unwrap();
    assert!(keys.remove(ids[1]).is_err());
    for id in [ids[0], ids[2]] {
        keys.remove(id).unwrap();
        assert!(keys.sending() == ids[1] && keys.remove(id).is_err() && keys.send_with(id).is_err());
    }
    assert_eq!(keys, Keys::new(key(2)));
}

#[test]
fn a_change_keeps_the_files_comments() {
    let old = format!(
        "format 1\n# north\nsend 00000007 {SECRET} {RAND} # May\naccept 00000008 {RAND} {RAND} # June"
    );
    let mut keys = Keys::parse(&old).unwrap();
    keys.send_with("00000008".parse().unwrap()).unwrap();
    keys.remove("00000007".parse().unwrap()).unwrap();
    keys.add(key(1)).unwrap();
    let (ones, inverse) = ("01".repeat(16), "fe".repeat(16));
    let new = format!(
        "format 1\n# north\nsend   00000008 {RAND} {RAND} # June\naccept 00000001 {ones} {inverse}\n"
    );
    assert_eq!(keys.update_file(&old), new);
}

#[test]
fn debug_output_has_no_secret() {
    let secret = Some(Protection::new(Keys::new(Key::new([0, 0, 0, 1], [0xd7; 16], [0xd7; 16]))));
    let mut air = Air::new(2, |_, config| config.groups[0].protection = secret.clone());
    air.burst(0, &crew());
    for station in &air.stations {
        let shown = format!("{:?}", station.radio);
        assert!(shown.contains("Key(00000001)") && !shown.contains("215, 215") && !shown.contains("d7d7"));
    }
}
