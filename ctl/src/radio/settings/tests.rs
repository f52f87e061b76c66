use super::*;

const EXAMPLE: &str = include_str!("../../../../config/radio.toml");

fn flags(flags: &[&str]) -> Flags {
    let matches = Flags::augment_args(Command::new("radio").no_binary_name(true)).get_matches_from(flags);
    Flags::from_arg_matches(&matches).unwrap()
}

fn with_file<T>(content: impl AsRef<[u8]>, work: impl FnOnce(&Path) -> T) -> T {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    work(file.path())
}

fn load(content: impl AsRef<[u8]>, given: &[&str]) -> Result<Settings, String> {
    with_file(content, |path| Settings::load(Some(path), &flags(given)))
}

#[test]
fn the_example_and_the_manual_have_every_setting_and_the_example_shows_the_defaults() {
    let is_setting = |line: &&str| line.starts_with('#') && !line.starts_with("# ");
    let all: String = EXAMPLE.lines().filter(is_setting).map(|line| format!("{}\n", &line[1..])).collect();
    let (shown, usual) = (load(&all, &[]).unwrap(), load("", &[]).unwrap());
    assert_eq!((shown.threshold(), shown.hang()), (usual.threshold(), usual.hang()));
    let examples = Settings {
        group: None,
        carrier: None,
        key: None,
        emergency: None,
        threshold: None,
        hang: None,
        ..shown
    };
    assert_eq!(format!("{examples:?}"), format!("{usual:?}"));
    assert_eq!(load(EXAMPLE, &[]).unwrap().rate, 48_000);
    for key in Settings::keys() {
        assert!(include_str!("../../../../docs/bridge.md").contains(&format!("`{key}`")), "{key}");
        assert!(
            EXAMPLE.contains(&format!("{key} = ")) || ["input", "output"].contains(&key.as_str()),
            "{key}"
        );
    }
}

#[test]
fn a_flag_overrides_the_file_and_a_default_does_not() {
    let file = "\u{feff}rate = 44_100\r\nlead = '1s'\r\nthreshold = -40.5\r\ninput_command = \"arecord\"\r\n";
    let settings = load(file, &["--lead", "300ms", "--input", "-", "--input-gain", "-3"]).unwrap();
    assert_eq!((settings.rate, settings.lead.as_millis(), settings.input_gain), (44_100, 300, -3.0));
    assert_eq!((settings.threshold(), settings.input_command), (Some(-40.5), None));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (content, words) in [
        ("rate = 8000\nhang = 800", "line 2: hang = 800: it must be a time from 20ms to 10s, with its unit"),
        ("threshold = 35", "from -90 to 0"),
        ("input_gain = nan", "from -40 to 40"),
        ("rate = 11025", "multiple of 50"),
        ("beeps = \"no\"", "true or false"),
        ("input = \"\"", "it is empty"),
        ("\n\npre-roll = \"1s\"", "line 3: there is no setting \"pre-roll\". Did you mean pre_roll?"),
        ("[user]\nid = \"x\"", "is not the daemon's"),
        ("key = [\"a\"]", "one value"),
        ("key = 17", "CHIP:OFFSET"),
        ("lead = \"1s\"\nlead = \"2s\"", "line 2: duplicate key"),
        ("\nlead = 200ms", "line 2"),
        ("l\0e\0", "Save the file as UTF-8"),
        ("input = \"a\"\ninput_command = \"b\"", "not both"),
        ("input = \"a\"\noutput = \"a\"", "the same FIFO"),
        (
            "key = \"gpiochip0:4\"\ncarrier = \"/dev/gpiochip0:4, pull-up\"",
            "carrier and key are the same line",
        ),
    ] {
        let error = load(content, &[]).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn the_key_line_is_found_in_a_file_that_has_since_been_spoiled() {
    let key = |content: &[u8]| with_file(content, |path| Settings::key_line(Some(path), &flags(&[])));
    let spoiled = b"# caf\xe9\nrate = fast\nlaed = 1\nkey = \"GPIO4, active-low\"\nhang = \"1s\n";
    assert_eq!(key(spoiled), Wire::output("GPIO4, active-low").map(Some));
    assert_eq!(key(b"rate = 8000"), Ok(None));
    assert!(key(b"kye = \"GPIO4\"").is_err());
}
